//! A parallel build that finds its dependencies as it goes, and explains a cycle among them.
//!
//! Run it with `cargo run --example build`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Condvar, Mutex};
use std::thread;

use sgt::graph::{Acyclic, Cycle, EdgeError};

type Module = &'static str;
/// Each module's text. Only reading it tells what the module imports.
type Sources = BTreeMap<Module, &'static str>;

const WORKERS: usize = 4;

enum Job {
    Read(Module),
    Compile(Module),
}

#[derive(Default)]
struct Progress {
    jobs: Vec<Job>,
    running: usize,
    /// Read, and waiting for their imports to be compiled.
    waiting: BTreeSet<Module>,
    compiled: Vec<Module>,
    cycle: Option<Cycle<Module>>,
}

struct Build<'a> {
    sources: &'a Sources,
    /// An edge leads from a module to each that it imports. Workers add them with no lock held.
    imports: Acyclic<Module>,
    progress: Mutex<Progress>,
    changed: Condvar,
}

impl Build<'_> {
    fn work(&self) {
        while let Some(job) = self.next_job() {
            let outcome = match job {
                Job::Read(module) => self.read(module),
                Job::Compile(_) => Ok(Vec::new()), // The compiler would run here.
            };
            let mut progress = self.progress.lock().unwrap();
            progress.running -= 1;
            match (job, outcome) {
                (_, Err(cycle)) => progress.cycle = Some(cycle),
                (Job::Read(module), Ok(new)) => {
                    progress.jobs.extend(new.into_iter().map(Job::Read));
                    progress.waiting.insert(module);
                    self.compile_if_ready(module, &mut progress);
                }
                (Job::Compile(module), Ok(_)) => {
                    progress.compiled.push(module);
                    for importer in self.imports.predecessors(module).unwrap_or_default() {
                        self.compile_if_ready(importer, &mut progress);
                    }
                }
            }
            self.changed.notify_all();
        }
    }

    fn next_job(&self) -> Option<Job> {
        let may_come = |progress: &mut Progress| progress.jobs.is_empty() && progress.running > 0;
        let progress = self.progress.lock().unwrap();
        let mut progress = self.changed.wait_while(progress, may_come).unwrap();
        if progress.cycle.is_some() {
            progress.jobs.clear();
        }
        let job = progress.jobs.pop()?;
        progress.running += 1;
        Some(job)
    }

    /// Records a module's imports, and returns those that nobody had met before.
    fn read(&self, module: Module) -> Result<Vec<Module>, Cycle<Module>> {
        let lines = self.sources[module].split(';');
        let mut new = Vec::new();
        for import in lines.filter_map(|line| line.trim().strip_prefix("use ")) {
            if self.imports.add_vertex(import) {
                new.push(import);
            }
            if let Err(EdgeError::Cycle(cycle)) = self.imports.add_edge(module, import) {
                return Err(cycle);
            }
        }
        Ok(new)
    }

    fn compile_if_ready(&self, module: Module, progress: &mut Progress) {
        let imports = self.imports.successors(module).unwrap_or_default();
        if imports
            .iter()
            .all(|import| progress.compiled.contains(import))
            && progress.waiting.remove(module)
        {
            progress.jobs.push(Job::Compile(module));
        }
    }
}

/// The modules that `main` needs, in the order that they were compiled.
fn build(sources: &Sources) -> Result<Vec<Module>, String> {
    let build = Build {
        sources,
        imports: Acyclic::new(),
        progress: Mutex::new(Progress {
            jobs: vec![Job::Read("main")],
            ..Progress::default()
        }),
        changed: Condvar::new(),
    };
    build.imports.add_vertex("main");
    thread::scope(|scope| (0..WORKERS).for_each(|_| drop(scope.spawn(|| build.work()))));
    let progress = build.progress.into_inner().unwrap();
    match progress.cycle {
        Some(cycle) => Err(explain(&cycle)),
        None => Ok(progress.compiled),
    }
}

/// Starts at the least module, so that the text is the same whichever worker closed the cycle.
fn explain(cycle: &Cycle<Module>) -> String {
    let mut modules = cycle.vertices().to_vec();
    let least = (0..modules.len()).min_by_key(|&place| modules[place]);
    modules.rotate_left(least.unwrap_or(0));
    modules.push(modules[0]);
    let steps = (modules.windows(2)).map(|step| format!("\n  {} imports {}", step[0], step[1]));
    format!("the imports form a cycle:{}", String::from_iter(steps))
}

fn sound() -> Sources {
    Sources::from([
        ("main", "use server; use config;"),
        ("server", "use http; use store; use log;"),
        ("http", "use log;"),
        ("store", "use config; use log;"),
        ("config", "use log;"),
        ("log", ""),
        ("unused", "use main;"),
    ])
}

fn cyclic() -> Sources {
    let mut sources = sound();
    sources.insert("config", "use log; use server;");
    sources
}

fn main() {
    for sources in [sound(), cyclic()] {
        match build(&sources) {
            Ok(modules) => println!("compiled {}", modules.join(", ")),
            Err(explanation) => println!("error: {explanation}"),
        }
    }
}

#[test]
fn each_needed_module_is_compiled_once_and_after_its_imports() {
    for _ in 0..50 {
        let order = build(&sound()).unwrap();
        assert_eq!((order.len(), BTreeSet::from_iter(&order).len()), (6, 6));
        for (place, module) in order.iter().enumerate() {
            assert!(
                order[place..]
                    .iter()
                    .all(|later| !sound()[module].contains(later))
            );
        }
    }
}

#[test]
fn a_cycle_is_explained_alike_whoever_closes_it() {
    let expected = "the imports form a cycle:
  config imports server
  server imports store
  store imports config";
    for _ in 0..50 {
        assert_eq!(build(&cyclic()).unwrap_err(), expected);
    }
}

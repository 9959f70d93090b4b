//! One history across the lives of a process that is killed again and again, on one durable file.
//!
//! The child prints each invocation before the transaction begins, and each outcome after it has ended. So the
//! order of its lines respects real time, and a transaction that a kill cuts short has no outcome.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{self, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{env, iter, panic, thread};

use adya::Valid;
use adya::r#gen::{Rng, TxnOp, op_line};
use adya::run::{self, Client, Outcome, RunOpts};
use sgt::Options;
use sgt_harness::support::watchdog::watched;
use tempfile::TempDir;

use crate::client::{CLIENTS, Clients, ListClient};
use crate::effort;
use crate::fronts::{Element, InTables};
use crate::history::{Coverage, History, Level};

/// A test runs itself as the child, with these set to the file's path and to the number of the life.
const CHILD_FILE: &str = "SGT_ADYA_FILE";
const CHILD_LIFE: &str = "SGT_ADYA_LIFE";

/// The child's exit code after a panic, which a kill does not give on any system.
const PANICKED: i32 = 101;

/// Each life has this many elements and process numbers to itself. It needs 32 and 9.
const NAMES_IN_A_LIFE: u16 = 100;

const LIVES_OF_A_FILE: u16 = 5;

/// A test that has not seen enough after this many files for each unit of effort fails.
const MOST_FILES: u64 = 30;

/// Counts the processes that have opened one file, from 0.
#[derive(Clone, Copy)]
struct Life(u16);

/// A client that prints its own history, because adya's runner gives that up only at the end.
struct Printing {
    client: ListClient,
    process: usize,
    /// Every life gets the same lists and elements from adya. Adding this makes the elements unique.
    first_element: Element,
}

impl Printing {
    fn print(&self, kind: &str, ops: &[TxnOp], reads: &[Option<Vec<Element>>]) {
        print!("{}", op_line(0, kind, self.process, 0, ops, reads, true));
    }
}

impl Client for Printing {
    fn txn(&mut self, ops: &[TxnOp]) -> Outcome {
        let ops = Vec::from_iter(ops.iter().map(|&op| match op {
            TxnOp::Append(list, element) => TxnOp::Append(list, self.first_element + element),
            op => op,
        }));
        self.print("invoke", &ops, &[]);
        let outcome = self.client.txn(&ops);
        match &outcome {
            Outcome::Ok(reads) => self.print("ok", &ops, reads),
            Outcome::Fail(_) => self.print("fail", &ops, &[]),
            Outcome::Info(_) => self.print("info", &ops, &[]),
        }
        outcome
    }
}

/// In the child, runs the workload until the kill. In the parent, returns at once.
fn work_if_child(options: Options) {
    let Some(path) = env::var_os(CHILD_FILE) else {
        return;
    };
    // adya's runner would ignore a client's panic. This also ends a child whose parent is gone, at its next line.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        process::exit(PANICKED);
    }));
    let life = Life(env::var(CHILD_LIFE).unwrap().parse().unwrap());
    watched(move || work_until_killed(Path::new(&path), life, options));
}

fn work_until_killed(path: &Path, life: Life, options: Options) {
    let (first_name, seed) = (life.0 * NAMES_IN_A_LIFE, life.0.into());
    let clients = Clients::new(Arc::new(InTables::open(path, options)), seed);
    let next_process = AtomicUsize::new(first_name.into());
    let connect = || {
        Ok(Box::new(Printing {
            client: clients.connect(),
            process: next_process.fetch_add(1, Relaxed),
            first_element: first_name.into(),
        }) as Box<dyn Client>)
    };
    let options = RunOpts {
        processes: CLIENTS,
        txns: usize::MAX,
        seed,
        ..RunOpts::default()
    };
    // The test harness may have left a line unfinished.
    println!();
    unreachable!("the run ended: {:?}", run::run(&connect, &options).err());
}

/// Runs the current test as a child, kills it after `lines` of history, and returns all that it printed.
fn live_and_die(path: &Path, life: Life, lines: usize) -> String {
    let mut child = Command::new(env::current_exe().unwrap())
        .args([thread::current().name().unwrap(), "--exact", "--nocapture"])
        .env(CHILD_FILE, path)
        .env(CHILD_LIFE, life.0.to_string())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    let whole_lines = iter::from_fn(|| {
        let mut line = String::new();
        output.read_line(&mut line).unwrap();
        line.ends_with('\n').then_some(line)
    });
    let mut history = whole_lines.filter(|line| line.starts_with('{'));
    let mut printed = Vec::from_iter(history.by_ref().take(lines));
    child.kill().unwrap();
    let status = child.wait().unwrap();
    assert!(
        printed.len() == lines && status.code() != Some(PANICKED),
        "the child ended by itself: {status}"
    );
    printed.extend(history);
    printed.concat()
}

/// The history of a new file. Only the children open it between the kills, so each works on what it has recovered.
fn history_across_kills(seed: u64) -> History {
    let (folder, mut rng) = (TempDir::new().unwrap(), Rng::new(seed));
    let path = folder.path().join("lists.sgt");
    let live = |life| live_and_die(&path, Life(life), 20 + rng.below(400) as usize);
    let lines = String::from_iter((0..LIVES_OF_A_FILE).map(live));
    History::complete(&lines, &InTables::open(&path, Options::new()))
}

#[test]
fn a_durable_file_is_strictly_serializable_across_kills() {
    work_if_child(Options::new());
    let (mut seen, scale) = (Coverage::default(), effort() as usize);
    for seed in 0..MOST_FILES * effort() {
        let history = history_across_kills(seed);
        history.assert_is(Level::Strict);
        seen += history.coverage();
        if seen.commits >= 600 * scale
            && seen.aborts >= 5 * scale
            && seen.indeterminate >= 20 * scale
            && seen.slow_and_overwritten >= 3 * scale
        {
            return;
        }
    }
    panic!("the histories are too tame: {seen:?}");
}

/// Shows that the kills can lose a commit, and that the checker then notices.
#[test]
fn early_acknowledgement_is_caught_across_kills() {
    work_if_child(Options::new().acknowledge_early(true));
    let is_rejected = |seed| history_across_kills(seed).judge(Level::Strict).valid == Valid::False;
    assert!((0..MOST_FILES).any(is_rejected), "no history was rejected");
}

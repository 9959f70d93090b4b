//! The flags of `sgt graph`, and the measurements that they ask for.

use std::path::PathBuf;
use std::time::Duration;

use sgt_workloads::graph_bench::{Dag, Mix, Pointing, Setup, Shape, Start, Variant};

use crate::cli::args;
use crate::cli::failure::Failure;
use crate::cli::table::grouped;

const EXAMPLES: &str = "\
Examples:
  sgt graph                                     Every variant on the paper's mixes and churn
  sgt graph --mix contains --threads 1,2,8 --plot contains.svg
  sgt graph --acyclic --mix churn --variant indexed,petgraph --json
  sgt graph --mix dag --vertices 3000           Building acyclic graphs of several shapes

Exit status: 0 if every graph passed its check, 1 if one did not, 2 for bad input.";

/// What `--help` has and `-h` leaves out.
const REFERENCE: &str = include_str!("../help/graph.txt");

const VARIANTS: &[Variant] = &[
    Variant::Sequential,
    Variant::Coarse,
    Variant::HandOverHand,
    Variant::Lazy,
    Variant::LockFree,
    Variant::Indexed,
    Variant::Petgraph,
    Variant::Daggy,
];
/// The lists take quadratic time to build a graph, and a build is never cut short.
const DAG_VARIANTS: &[Variant] = &[Variant::Indexed, Variant::Petgraph, Variant::Daggy];

/// A value of `--mix`.
#[derive(Clone, Copy, PartialEq)]
enum MixName {
    Steady(Mix),
    Dag,
}

impl MixName {
    const ALL: &[Self] = &[
        Self::Steady(Mix::Update),
        Self::Steady(Mix::Contains),
        Self::Steady(Mix::Edges),
        Self::Steady(Mix::Churn),
        Self::Dag,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Steady(mix) => mix.name(),
            Self::Dag => "dag",
        }
    }
}

/// What a group of variants is compared on.
#[derive(Clone, Copy)]
pub(super) enum Work {
    Steady(Mix),
    Dag(Dag),
}

impl Work {
    pub(super) fn mix(self) -> &'static str {
        match self {
            Self::Steady(mix) => mix.name(),
            Self::Dag(_) => MixName::Dag.name(),
        }
    }

    pub(super) fn title(self) -> String {
        match self {
            Self::Steady(mix) => mix.name().to_owned(),
            Self::Dag(dag) => format!("dag {} {}", dag.shape.name(), dag.pointing.name()),
        }
    }
}

/// Variants that take turns at one piece of work.
pub(super) struct Comparison {
    pub(super) work: Work,
    pub(super) threads: usize,
    pub(super) variants: Vec<Variant>,
}

/// Measure the concurrent graphs, beside petgraph and daggy behind a mutex
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
#[command(after_long_help = format!("{EXAMPLES}\n\n{REFERENCE}"))]
pub(crate) struct GraphArgs {
    /// Graphs to compare; sequential always runs on one thread [default: all but daggy; for dag,
    /// indexed, petgraph and daggy]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(VARIANTS, Variant::name))]
    variant: Vec<Variant>,
    /// Mixes of operations [default: all but dag]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(MixName::ALL, MixName::name))]
    mix: Vec<MixName>,
    /// The graphs that dag builds, each with its edges pointing forward, backward and mixed
    /// [default: all]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = args::named(Shape::ALL, Shape::name))]
    shape: Vec<Shape>,
    /// Refuse edges that would close a cycle, as dag always does
    #[arg(long)]
    acyclic: bool,
    /// Numbers of threads [default: 1 and all cores]
    #[arg(long, value_name = "1,2,8", value_delimiter = ',', value_parser = args::threads)]
    threads: Vec<usize>,
    /// Vertices at the start, which every mix keeps on average
    #[arg(long, value_name = "N", default_value_t = Setup::default().vertices, value_parser = count)]
    vertices: u32,
    /// Edges at the start; with --acyclic, complete is a complete DAG, and empty has only vertices
    #[arg(long, default_value = "complete", value_parser = args::named(Start::ALL, Start::name))]
    start: Start,
    /// Sweep a removed vertex's incoming edges at once, instead of dropping them lazily
    #[arg(long)]
    sweep: bool,
    /// Time for each variant, mix and number of threads
    #[arg(long, value_name = "S", default_value = "0.3", value_parser = args::seconds)]
    pub(super) seconds: Duration,
    /// Give every variant this many operations instead of a time, so that their graphs stay alike
    #[arg(long, value_name = "N", conflicts_with = "seconds", value_parser = count)]
    pub(super) operations: Option<u32>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(super) json: bool,
    /// Draw throughput against threads, a panel a mix and a line a variant
    #[arg(long, value_name = "FILE.svg")]
    pub(super) plot: Option<PathBuf>,
}

fn count(text: &str) -> Result<u32, String> {
    args::whole_number(text, 1..=u32::MAX as usize).map(|count| count as u32)
}

/// The distinct values of a list flag, or `default` if it was not given.
fn chosen<T: PartialEq + Copy>(given: &[T], default: &[T]) -> Vec<T> {
    args::distinct(if given.is_empty() { default } else { given })
}

impl GraphArgs {
    /// The graph that `work` starts from.
    pub(super) fn setup(&self, work: Work) -> Setup {
        let mut setup = Setup::default();
        setup.vertices = self.vertices;
        (setup.start, setup.acyclic, setup.sweep) = match work {
            Work::Steady(_) => (self.start, self.acyclic, self.sweep),
            Work::Dag(_) => (Start::Empty, true, false),
        };
        setup
    }

    pub(super) fn comparisons(&self) -> Result<Vec<Comparison>, Failure> {
        let has_dag = self.mix.contains(&MixName::Dag);
        if !has_dag && !self.shape.is_empty() {
            return Err(Failure::new("--shape needs --mix dag"));
        }
        if has_dag && self.operations.is_some() {
            return Err(Failure::new(
                "--operations does not apply to dag, which always builds whole graphs",
            ));
        }
        let steady = Vec::from_iter(Mix::ALL.iter().copied().map(MixName::Steady));
        let mixes = chosen(&self.mix, &steady);
        if self.variant.contains(&Variant::Daggy) && !self.acyclic && mixes != [MixName::Dag] {
            return Err(Failure::new("daggy needs --acyclic, or --mix dag alone"));
        }
        let mut comparisons = Vec::new();
        for mix in mixes {
            match mix {
                MixName::Steady(mix) => {
                    comparisons.extend(self.of(Work::Steady(mix), Variant::ALL))
                }
                MixName::Dag => {
                    for shape in chosen(&self.shape, Shape::ALL) {
                        for &pointing in Pointing::ALL {
                            let dag = Dag::new(shape, pointing, self.vertices);
                            comparisons.extend(self.of(Work::Dag(dag), DAG_VARIANTS));
                        }
                    }
                }
            }
        }
        Ok(comparisons)
    }

    /// One comparison for each number of threads, of the variants that run on it.
    fn of(&self, work: Work, default: &[Variant]) -> Vec<Comparison> {
        let variants = chosen(&self.variant, default);
        let counts = chosen(&self.threads, &[1, args::cores()]);
        let on = |threads, variants: &[Variant]| Comparison {
            work,
            threads,
            variants: (variants.iter().copied())
                .filter(|variant| variant.takes(threads))
                .collect(),
        };
        let mut comparisons = Vec::from_iter(counts.iter().map(|&count| on(count, &variants)));
        if self.variant.contains(&Variant::Sequential) && !counts.contains(&1) {
            comparisons.insert(0, on(1, &[Variant::Sequential]));
        }
        comparisons.retain(|comparison| !comparison.variants.is_empty());
        comparisons
    }

    pub(super) fn describe(&self) -> String {
        let vertices = grouped(self.vertices.into());
        if chosen(&self.mix, &[]) == [MixName::Dag] {
            return format!("Edges added to an acyclic graph of {vertices} vertices");
        }
        format!(
            "{}, {vertices} vertices, {} at the start, incoming edges {}",
            if self.acyclic { "Acyclic" } else { "Plain" },
            self.start.name(),
            if self.sweep {
                "swept"
            } else {
                "dropped lazily"
            },
        )
    }
}

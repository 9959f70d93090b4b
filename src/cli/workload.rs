//! What `sgt run` and `sgt simulate` share: the flags that describe a workload and its engines.

use std::ops::RangeInclusive;
use std::time::Duration;

use clap::{Args, ValueEnum};
use serde::Serialize;
use sgt::Isolation;
use sgt_workloads::{EngineKind, GraphKind, Settings, Tuning, Workload, WorkloadKind};

use super::args;
use super::failure::{Failure, note};
use super::results::micros;
use super::table::grouped;

/// The range of `--work-us` and `--think-us`.
const DELAY_US: RangeInclusive<f64> = 0.0..=10_000.0;

#[derive(Args)]
pub(crate) struct WorkloadArgs {
    /// The transactions to run
    #[arg(value_parser = args::named(WorkloadKind::ALL, WorkloadKind::name))]
    workload: WorkloadKind,

    /// The engines to compare; `none` has no concurrency control [default: all the others]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    #[arg(value_parser = args::named(EngineKind::ALL, EngineKind::name))]
    engine: Vec<EngineKind>,

    /// Keys, accounts or pairs. A smallbank account is two rows, checking and savings
    /// [default: 100000; long-reader 10000; write-skew 100]
    #[arg(long, value_name = "N", help_heading = "Workload")]
    #[arg(value_parser = |text: &str| args::whole_number(text, 1..=usize::MAX))]
    keys: Option<usize>,

    /// Operations in a ycsb or counter transaction, up to 10000 [default: 16]
    #[arg(
        long,
        alias = "operations",
        value_name = "N",
        help_heading = "Workload"
    )]
    #[arg(value_parser = |text: &str| args::whole_number(text, Settings::OPS))]
    ops: Option<usize>,

    /// The share of those operations that write, from 0 to 1 [default: 0.5]
    #[arg(long, value_name = "SHARE", value_parser = args::share, help_heading = "Workload")]
    writes: Option<f64>,

    /// The Zipf skew of the keys, from 0 (uniform) to 10 [default: 0, or smallbank's hot spot]
    #[arg(long, value_name = "T", help_heading = "Workload")]
    #[arg(value_parser = |text: &str| args::number(text, Settings::THETA))]
    theta: Option<f64>,

    /// Warehouses in tpcc [default: 1]
    #[arg(long, value_name = "N", help_heading = "Workload")]
    #[arg(value_parser = |text: &str| args::whole_number(text, Settings::WAREHOUSES))]
    warehouses: Option<usize>,

    /// Microseconds of computing after each operation, inside the transaction, up to 10000
    #[arg(long, value_name = "N", default_value = "0", help_heading = "Workload")]
    #[arg(value_parser = |text: &str| args::number(text, DELAY_US))]
    work_us: f64,

    /// The seed of every random input
    #[arg(long, value_name = "N", default_value = "1", help_heading = "Workload")]
    seed: u64,

    /// The graph under `scheduler` and `store` [default: indexed]
    #[arg(long, value_name = "VARIANT")]
    #[arg(value_parser = args::named(GraphKind::ALL, GraphKind::name))]
    graph: Option<GraphKind>,

    /// The isolation level of `scheduler` and `store` [default: strict-serializable]
    #[arg(long, value_name = "LEVEL")]
    isolation: Option<Level>,
}

/// The workload's flags that only real threads can follow, so `sgt simulate` lacks them.
#[derive(Args, Default)]
pub(crate) struct ClientArgs {
    /// Microseconds of sleep after each operation, inside the transaction, up to 10000. It stands
    /// for remote clients, so use many threads
    #[arg(long, value_name = "N", default_value = "0", help_heading = "Workload")]
    #[arg(value_parser = |text: &str| args::number(text, DELAY_US))]
    think_us: f64,

    /// Make each read-modify-write a plain read and then a write, with no claim on the key. Work
    /// and thinking follow the write, once
    #[arg(long, help_heading = "Workload")]
    plain: bool,

    /// Add to the totals of counter and tpcc by a deferred update, in store and stm. Not with
    /// --plain
    #[arg(long, conflicts_with = "plain", help_heading = "Workload")]
    merge: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Level {
    #[default]
    #[value(alias = "strict")]
    StrictSerializable,
    Serializable,
}

impl From<Level> for Isolation {
    fn from(level: Level) -> Self {
        match level {
            Level::StrictSerializable => Self::StrictSerializable,
            Level::Serializable => Self::Serializable,
        }
    }
}

impl WorkloadArgs {
    /// Clears `--work-us`, for a command in which no time passes.
    pub(crate) fn without_work(mut self) -> Self {
        if std::mem::take(&mut self.work_us) > 0.0 {
            note("warning: --work-us has no effect on a simulation");
        }
        self
    }

    /// Checks the flags together, and generates the workload's inputs.
    pub(crate) fn prepare(self, clients: &ClientArgs) -> Result<Setup, Failure> {
        let engines = match self.engine.is_empty() {
            true => self.workload.engines().to_vec(),
            false => args::distinct(&self.engine),
        };
        let mut settings = Settings::default();
        settings.keys = self.keys;
        settings.ops = self.ops;
        settings.writes = self.writes;
        settings.theta = self.theta;
        settings.warehouses = self.warehouses;
        settings.work = from_micros(self.work_us);
        settings.think = from_micros(clients.think_us);
        settings.plain = clients.plain;
        settings.merge = clients.merge;
        settings.seed = self.seed;
        let setup = Setup {
            workload: Workload::for_engines(self.workload, &settings, &engines)?,
            engines,
            graph: self.graph.unwrap_or_default(),
            level: self.isolation.unwrap_or_default(),
        };
        self.warn_of_unused(&setup);
        let has_merges =
            setup.workload.settings().merge && setup.engines.iter().any(|engine| engine.merges());
        if clients.merge && !has_merges {
            note("warning: --merge affects only counter and tpcc, on store and stm");
        }
        Ok(setup)
    }

    fn warn_of_unused(&self, setup: &Setup) {
        let used = setup.workload.settings();
        let of_workload = [
            ("--keys", self.keys.is_some(), used.keys.is_some()),
            ("--ops", self.ops.is_some(), used.ops.is_some()),
            ("--writes", self.writes.is_some(), used.writes.is_some()),
            ("--theta", self.theta.is_some(), used.theta.is_some()),
            (
                "--warehouses",
                self.warehouses.is_some(),
                used.warehouses.is_some(),
            ),
        ];
        for (flag, given, used) in of_workload {
            if given && !used {
                note(format_args!(
                    "warning: {flag} has no effect on {}",
                    setup.name()
                ));
            }
        }
        let tunable = setup.engines.iter().any(|engine| engine.is_tunable());
        let of_engines = [
            ("--graph", self.graph.is_some()),
            ("--isolation", self.isolation.is_some()),
        ];
        for (flag, given) in of_engines {
            if given && !tunable {
                note(format_args!(
                    "warning: {flag} affects only scheduler and store"
                ));
            }
        }
        if used.plain && !setup.engines.iter().any(|engine| engine.claims_keys()) {
            note("warning: --plain affects only scheduler, store, stm and 2pl");
        }
    }
}

fn from_micros(micros: f64) -> Duration {
    Duration::from_nanos((micros * 1e3).round() as u64)
}

/// A workload, and the engines to put it to.
pub(crate) struct Setup {
    pub(crate) workload: Workload,
    pub(crate) engines: Vec<EngineKind>,
    graph: GraphKind,
    level: Level,
}

/// The settings behind a result, as JSON. Those that do not apply are left out.
#[derive(Serialize)]
pub(crate) struct Conditions {
    #[serde(skip_serializing_if = "Option::is_none")]
    keys: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ops: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    writes: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    theta: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    warehouses: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    graph: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    isolation: Option<Level>,
    seed: u64,
}

impl Setup {
    pub(crate) fn name(&self) -> &'static str {
        self.workload.kind().name()
    }

    pub(crate) fn tuning(&self) -> Tuning {
        let mut tuning = Tuning::default();
        tuning.graph = self.graph;
        tuning.isolation = self.level.into();
        tuning
    }

    pub(crate) fn conditions(&self, engine: EngineKind) -> Conditions {
        let settings = self.workload.settings();
        Conditions {
            keys: settings.keys,
            ops: settings.ops,
            writes: settings.writes,
            theta: settings.theta,
            warehouses: settings.warehouses,
            graph: engine.is_tunable().then(|| self.graph.name()),
            isolation: engine.is_tunable().then_some(self.level),
            seed: settings.seed,
        }
    }

    /// The workload and its settings, in a line.
    pub(crate) fn title(&self) -> String {
        let settings = self.workload.settings();
        let unit = match self.workload.kind() {
            WorkloadKind::Ycsb | WorkloadKind::Counter => "key",
            WorkloadKind::WriteSkew => "pair",
            _ => "account",
        };
        let count = |number: usize, unit| {
            let plural = if number == 1 { "" } else { "s" };
            format!("{} {unit}{plural}", grouped(number as f64))
        };
        let parts = [
            settings.keys.map(|keys| count(keys, unit)),
            settings.warehouses.map(|number| count(number, "warehouse")),
            settings.ops.map(|ops| count(ops, "operation")),
            (settings.writes).map(|share| format!("{}% writes", (share * 1e4).round() / 100.0)),
            settings.theta.map(|theta| format!("θ {theta}")),
            (!settings.work.is_zero()).then(|| format!("{} µs of work", micros(settings.work))),
            (!settings.think.is_zero())
                .then(|| format!("{} µs of thinking", micros(settings.think))),
            settings.plain.then(|| "plain updates".to_owned()),
            settings.merge.then(|| "merged totals".to_owned()),
        ];
        let mut title = format!("{}: {}", self.name(), joined(parts));
        let tuning = joined([
            (self.graph != GraphKind::default()).then(|| format!("{} graph", self.graph.name())),
            (self.level == Level::Serializable).then(|| "serializable".to_owned()),
        ]);
        let tuned = self.engines.iter().filter(|engine| engine.is_tunable());
        let tuned = joined(tuned.map(|engine| Some(engine.name().to_owned())));
        if !tuning.is_empty() && !tuned.is_empty() {
            title += &format!(" ({tuned}: {tuning})");
        }
        title
    }
}

fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

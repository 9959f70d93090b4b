//! The workloads that are measured, by name.

use std::time::Duration;

use sgt_workloads::WorkloadKind::{
    Counter, LongReader, SmallBank, Tpcc, Transfer, WriteSkew, Ycsb,
};
use sgt_workloads::{Measurement, Settings, Workload, WorkloadKind, compare, median};

use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::report::Ratio;
use crate::{engines, machine};

/// How one of our engines reads a key and then writes it. Its name says which, by a suffix.
#[derive(Clone, Copy, PartialEq)]
pub enum Updates {
    /// `get` and `put`, as in code that was ported from another library.
    Plain,
    Claimed,
    Merged,
}

impl Updates {
    pub const ALL: [Self; 3] = [Self::Plain, Self::Claimed, Self::Merged];

    pub fn suffix(self) -> &'static str {
        match self {
            Self::Plain => "",
            Self::Claimed => "-claimed",
            Self::Merged => "-merged",
        }
    }

    fn split(name: &str) -> (&str, Self) {
        let with = |updates: Self| Some((name.strip_suffix(updates.suffix())?, updates));
        (with(Self::Claimed).or_else(|| with(Self::Merged))).unwrap_or((name, Self::Plain))
    }
}

/// The number of threads for the cases that think.
pub const CLIENTS: usize = 64;

/// Three of the long rounds that those cases need.
pub const CLIENTS_TIME: Duration = Duration::from_secs(6);

/// A workload with its settings.
#[derive(Clone, Copy, PartialEq)]
pub struct Case {
    name: &'static str,
    pub title: &'static str,
    kind: WorkloadKind,
    /// Keys, or for TPC-C warehouses.
    size: usize,
    theta: Option<f64>,
    writes: Option<f64>,
    work_us: u64,
    think_us: u64,
}

impl Case {
    pub const TRANSFER_100: Self = Self::new("transfer-100", "Transfer, 100", Transfer, 100);
    pub const TRANSFER_100K: Self = Self::new("transfer-100k", "Transfer, 100k", Transfer, 100_000);
    pub const YCSB_0: Self = Self::ycsb("ycsb-0", "YCSB θ 0", 0.0, 0.5, 0);
    pub const YCSB_06: Self = Self::ycsb("ycsb-0.6", "YCSB θ 0.6", 0.6, 0.5, 0);
    pub const YCSB_09: Self = Self::ycsb("ycsb-0.9", "YCSB θ 0.9", 0.9, 0.5, 0);
    pub const YCSB_WORK: Self = Self::ycsb("ycsb-work", "YCSB θ 0.9, work", 0.9, 0.5, 2);
    pub const READS: Self = Self::ycsb("reads", "YCSB θ 0.9, 10% writes", 0.9, 0.1, 0);
    pub const READS_WORK: Self =
        Self::ycsb("reads-work", "YCSB θ 0.9, 10% writes, work", 0.9, 0.1, 2);
    pub const LONG_READER: Self = Self::new("long-reader", "Long reader", LongReader, 10_000);
    pub const SMALLBANK: Self = Self::new("smallbank", "SmallBank, 100k", SmallBank, 100_000);
    pub const SMALLBANK_100: Self = Self::new("smallbank-100", "SmallBank, 100", SmallBank, 100);
    pub const WRITE_SKEW: Self = Self::new("write-skew", "Write skew", WriteSkew, 100);
    pub const TPCC_1: Self = Self::new("tpcc-1", "1 warehouse", Tpcc, 1);
    pub const TPCC_2: Self = Self::new("tpcc-2", "2 warehouses", Tpcc, 2);
    pub const COUNTER: Self =
        Self::new("counter", "Counter", Counter, 100_000).clients("counter", "Counter");
    pub const CLIENTS_06: Self = Self::YCSB_06.clients("clients-0.6", "Clients, θ 0.6");
    pub const CLIENTS_09: Self = Self::YCSB_09.clients("clients-0.9", "Clients, θ 0.9");

    pub const ALL: &[Self] = &[
        Self::TRANSFER_100,
        Self::TRANSFER_100K,
        Self::YCSB_0,
        Self::YCSB_06,
        Self::YCSB_09,
        Self::YCSB_WORK,
        Self::READS,
        Self::READS_WORK,
        Self::LONG_READER,
        Self::SMALLBANK,
        Self::SMALLBANK_100,
        Self::WRITE_SKEW,
        Self::TPCC_1,
        Self::TPCC_2,
        Self::COUNTER,
        Self::CLIENTS_06,
        Self::CLIENTS_09,
    ];

    const fn new(name: &'static str, title: &'static str, kind: WorkloadKind, size: usize) -> Self {
        Self {
            name,
            title,
            kind,
            size,
            theta: None,
            writes: None,
            work_us: 0,
            think_us: 0,
        }
    }

    const fn ycsb(
        name: &'static str,
        title: &'static str,
        theta: f64,
        writes: f64,
        work_us: u64,
    ) -> Self {
        Self {
            theta: Some(theta),
            writes: Some(writes),
            work_us,
            ..Self::new(name, title, Ycsb, 100_000)
        }
    }

    /// The same case for many remote clients, with a sleep after each operation.
    const fn clients(self, name: &'static str, title: &'static str) -> Self {
        Self {
            name,
            title,
            think_us: 100,
            ..self
        }
    }

    pub fn thinks(self) -> bool {
        self.think_us > 0
    }

    pub fn name(self) -> &'static str {
        self.name
    }

    pub fn workload(self, updates: Updates) -> Result<Workload, Failure> {
        let mut settings = Settings::default();
        match self.kind {
            Tpcc => settings.warehouses = Some(self.size),
            _ => settings.keys = Some(self.size),
        }
        (settings.theta, settings.writes) = (self.theta, self.writes);
        settings.work = Duration::from_micros(self.work_us);
        settings.think = Duration::from_micros(self.think_us);
        (settings.plain, settings.merge) = (updates == Updates::Plain, updates == Updates::Merged);
        settings.seed = 1;
        Ok(Workload::new(self.kind, &settings)?)
    }

    /// Runs the engines in turns. An engine that breaks an invariant is an error.
    pub fn measure(
        self,
        engines: &[&str],
        threads: &[usize],
        time: Duration,
    ) -> Result<Results, Failure> {
        let progress = Progress::new(100);
        progress.show(0, format!("{}: loading", self.title));
        let workloads = Updates::ALL.iter().map(|&updates| self.workload(updates));
        let workloads = workloads.collect::<Result<Vec<_>, _>>()?;
        let load = |&name: &&str| {
            let (engine, updates) = Updates::split(name);
            Ok(engines::load(&workloads[updates as usize], engine)?.named(name))
        };
        let mut contenders = engines
            .iter()
            .map(load)
            .collect::<Result<Vec<_>, Failure>>()?;
        let mut latencies = Vec::new();
        let mut before_round = |done: f64, engine: &str, count: usize| {
            progress.show((done * 100.0) as usize, format!("{}: {engine}", self.title));
            latencies
                .extend(machine::cross_core_nanos().map(|nanos| (engine.to_owned(), count, nanos)));
        };
        let all = compare(&mut contenders, threads, time, &mut before_round)?;
        for Measurement {
            engine, violation, ..
        } in &all
        {
            if let Some(violation) = violation {
                return Err(self.broken(engine, violation));
            }
        }
        Ok(Results {
            case: self,
            all,
            latencies,
        })
    }

    pub fn broken(self, engine: &str, violation: impl std::fmt::Display) -> Failure {
        let case = self.name;
        Failure::new(format_args!(
            "{engine} broke an invariant of {case}: {violation}"
        ))
    }
}

/// Every engine's figures for one case.
pub struct Results {
    pub case: Case,
    pub all: Vec<Measurement>,
    /// The latency between cores before each round, in nanoseconds, with the round's engine and threads.
    latencies: Vec<(String, usize, f64)>,
}

impl Results {
    pub fn get(&self, engine: &str, threads: usize) -> &Measurement {
        let found = (self.all.iter()).find(|m| m.engine == engine && m.threads == threads);
        found.expect("the engine was measured with that many threads")
    }

    pub fn latencies(&self) -> Vec<f64> {
        self.latencies.iter().map(|&(.., nanos)| nanos).collect()
    }

    /// `ours` over `theirs` with 2 threads, in the rounds that both began with the cores near each other,
    /// and in those that both began with them far apart. A state that never came has no ratio.
    pub fn lead_by_state(&self, ours: &str, theirs: &str) -> [Option<Ratio>; 2] {
        // From the last round back, because a warm-up has a latency and no rate.
        let rounds = |engine: &str| {
            let latencies = self.latencies.iter().rev();
            let own = latencies.filter(|(name, threads, _)| name == engine && *threads == 2);
            let rates = self.rates(engine, 2).iter().rev();
            Vec::from_iter(
                own.zip(rates)
                    .map(|(&(.., nanos), &rate)| (nanos > machine::FAR_NANOS, rate)),
            )
        };
        [false, true].map(|is_far| {
            let both = rounds(ours).into_iter().zip(rounds(theirs));
            let in_state = both.filter(|(a, b)| a.0 == is_far && b.0 == is_far);
            let (ours, theirs): (Vec<_>, Vec<_>) = in_state.map(|(a, b)| (a.1, b.1)).unzip();
            (!ours.is_empty()).then(|| Ratio::of(&ours, &theirs))
        })
    }

    /// The commits a second of each round.
    pub fn rates(&self, engine: &str, threads: usize) -> &[f64] {
        &self.get(engine, threads).rates
    }

    /// The rates of whichever of `engines` has the highest median.
    pub fn fastest(&self, engines: &[&str], threads: usize) -> &[f64] {
        let rates = engines.iter().map(|engine| self.rates(engine, threads));
        let fastest = rates.max_by(|a, b| median(a).total_cmp(&median(b)));
        fastest.expect("there is an engine")
    }
}

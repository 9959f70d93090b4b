//! The workloads' names and settings.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::delay::Delay;
use crate::engines::Updates;
use crate::scripts::MAX_KEYS;
use crate::{EngineKind, Error};

/// A family of transactions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WorkloadKind {
    /// Moves an amount between two accounts.
    Transfer,
    /// The six transactions of SmallBank, with a hot spot.
    SmallBank,
    /// Reads or increments several keys.
    Ycsb,
    /// One client adds up all accounts while the others transfer.
    LongReader,
    /// Reads two accounts and changes one.
    WriteSkew,
    /// The five transactions of TPC-C.
    Tpcc,
    /// Adds to one shared counter, and then does as `Ycsb`.
    Counter,
}

impl WorkloadKind {
    /// Every workload.
    pub const ALL: &[Self] = &[
        Self::Transfer,
        Self::SmallBank,
        Self::Ycsb,
        Self::LongReader,
        Self::WriteSkew,
        Self::Tpcc,
        Self::Counter,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Transfer => "transfer",
            Self::SmallBank => "smallbank",
            Self::Ycsb => "ycsb",
            Self::LongReader => "long-reader",
            Self::WriteSkew => "write-skew",
            Self::Tpcc => "tpcc",
            Self::Counter => "counter",
        }
    }

    /// The engines that can run it correctly.
    pub fn engines(self) -> &'static [EngineKind] {
        match self {
            Self::Tpcc => &[EngineKind::Store, EngineKind::Mutex],
            _ => EngineKind::CORRECT,
        }
    }

    /// The error for an engine that cannot run it.
    pub(crate) fn unsupported(self, engine: &str) -> Error {
        let engines: Vec<_> = self.engines().iter().map(|engine| engine.name()).collect();
        Error::new(format_args!(
            "{} does not run on {engine}, only on {}",
            self.name(),
            engines.join(" and ")
        ))
    }

    fn default_keys(self) -> Option<usize> {
        match self {
            Self::Transfer | Self::SmallBank | Self::Ycsb | Self::Counter => Some(100_000),
            Self::LongReader => Some(10_000),
            Self::WriteSkew => Some(100),
            Self::Tpcc => None,
        }
    }
}

/// The size and shape of a workload. `None` asks for the workload's default.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Keys, accounts, customers or pairs of accounts.
    pub keys: Option<usize>,
    /// Operations in a `ycsb` transaction.
    pub ops: Option<usize>,
    /// The share of `ycsb` operations that write.
    pub writes: Option<f64>,
    /// The Zipf skew of the keys. In `smallbank` it replaces the hot spot.
    pub theta: Option<f64>,
    /// Warehouses in `tpcc`.
    pub warehouses: Option<usize>,
    /// Time spent computing after each operation.
    pub work: Duration,
    /// Time spent asleep after each operation. It makes the rounds of a comparison longer.
    pub think: Duration,
    /// Makes a read-modify-write a plain read and then a write, in the engines that
    /// [would claim the key first](EngineKind::claims_keys). A simulation refuses it.
    pub plain: bool,
    /// Adds to the totals of `counter` and `tpcc` by a deferred update, in the engines that
    /// [have one](EngineKind::merges). A simulation refuses it.
    pub merge: bool,
    /// The seed of every random input.
    pub seed: u64,
}

impl Settings {
    /// The range of `ops`.
    pub const OPS: RangeInclusive<usize> = 1..=10_000;
    /// The range of `theta`.
    pub const THETA: RangeInclusive<f64> = 0.0..=10.0;
    /// The range of `warehouses`.
    pub const WAREHOUSES: RangeInclusive<usize> = 1..=u16::MAX as usize;

    pub(crate) fn delay(&self) -> Option<Delay> {
        Delay::new(self.work, self.think)
    }

    pub(crate) fn updates(&self) -> Updates {
        match (self.plain, self.merge) {
            (true, _) => Updates::Plain,
            (_, true) => Updates::Merging,
            _ => Updates::Claiming,
        }
    }

    /// Fills in the defaults of `kind`, clears what it does not use, and checks the rest.
    pub(crate) fn resolve(&self, kind: WorkloadKind) -> Result<Self, Error> {
        let ycsb = matches!(kind, WorkloadKind::Ycsb | WorkloadKind::Counter);
        let resolved = Self {
            keys: kind.default_keys().map(|keys| self.keys.unwrap_or(keys)),
            ops: ycsb.then(|| self.ops.unwrap_or(16)),
            writes: ycsb.then(|| self.writes.unwrap_or(0.5)),
            theta: match kind {
                WorkloadKind::Tpcc => None,
                WorkloadKind::SmallBank => self.theta,
                _ => self.theta.or(Some(0.0)),
            },
            warehouses: (kind == WorkloadKind::Tpcc).then(|| self.warehouses.unwrap_or(1)),
            merge: self.merge && matches!(kind, WorkloadKind::Counter | WorkloadKind::Tpcc),
            ..*self
        };
        resolved.check(kind).map(|()| resolved)
    }

    fn check(&self, kind: WorkloadKind) -> Result<(), Error> {
        if self.plain && self.merge {
            return Err(Error::new("updates cannot be both plain and merged"));
        }
        within("ops", self.ops, Self::OPS)?;
        within("writes", self.writes, 0.0..=1.0)?;
        within("theta", self.theta, Self::THETA)?;
        within("warehouses", self.warehouses, Self::WAREHOUSES)?;
        let Some(keys) = self.keys else {
            return Ok(());
        };
        let distinct = match kind {
            WorkloadKind::WriteSkew => 1,
            _ => self.ops.unwrap_or(2),
        };
        if keys < distinct {
            return Err(Error::new(format_args!(
                "more operations than keys: a {} transaction needs {distinct} distinct keys, \
                 and there are only {keys}",
                kind.name()
            )));
        }
        if keys > MAX_KEYS {
            return Err(Error::new(format_args!(
                "{keys} keys cannot fit in memory: the most is {MAX_KEYS}"
            )));
        }
        Ok(())
    }
}

fn within<T>(name: &str, value: Option<T>, range: RangeInclusive<T>) -> Result<(), Error>
where
    T: PartialOrd + std::fmt::Display,
{
    match value {
        Some(value) if !range.contains(&value) => Err(Error::new(format_args!(
            "{name} must be from {} to {}, not {value}",
            range.start(),
            range.end()
        ))),
        _ => Ok(()),
    }
}

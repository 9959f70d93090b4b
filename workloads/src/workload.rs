//! A workload with its inputs generated, and the ways to put it to an engine.

use std::fmt;
use std::sync::Arc;

use crate::driver::{Contender, Loaded, Scripted};
use crate::engine::{Engine, Table};
use crate::engines::Updates;
use crate::scripts::{
    Counter, KeyTrace, LongReader, Script, Skew, SmallBank, Transfer, WriteSkew, Ycsb,
};
use crate::simulation::{self, Forecast, Schedule};
use crate::{EngineKind, Error, Settings, Tuning, WorkloadKind, memory, tpcc};

/// A workload, ready to be loaded into any number of engines.
pub struct Workload {
    kind: WorkloadKind,
    settings: Settings,
    data: Data,
}

enum Data {
    Numbers(Arc<dyn Script>),
    Tpcc(tpcc::Scale),
}

impl Workload {
    /// Checks the settings, and generates the inputs.
    pub fn new(kind: WorkloadKind, settings: &Settings) -> Result<Self, Error> {
        Self::for_engines(kind, settings, &[])
    }

    /// Like [`Workload::new`], but first makes sure that all of `engines` can run it, and that
    /// they fit in memory together. Generating the inputs of a large workload takes a while.
    pub fn for_engines(
        kind: WorkloadKind,
        settings: &Settings,
        engines: &[EngineKind],
    ) -> Result<Self, Error> {
        let settings = settings.resolve(kind)?;
        require_room(kind, &settings, engines)?;
        let (keys, seed) = (settings.keys.unwrap_or(0), settings.seed);
        let skew = settings.theta.map_or(SmallBank::HOT_SPOT, Skew::Zipf);
        let transfer = || Transfer::new(keys, skew, seed);
        let (ops, writes) = (settings.ops.unwrap_or(1), settings.writes.unwrap_or(0.0));
        let ycsb = || Ycsb::new(keys, ops, writes, skew, seed);
        let data = match kind {
            WorkloadKind::Transfer => Data::Numbers(Arc::new(transfer())),
            WorkloadKind::LongReader => Data::Numbers(Arc::new(LongReader(transfer()))),
            WorkloadKind::SmallBank => Data::Numbers(Arc::new(SmallBank::new(keys, skew, seed))),
            WorkloadKind::WriteSkew => Data::Numbers(Arc::new(WriteSkew::new(keys, skew, seed))),
            WorkloadKind::Ycsb => Data::Numbers(Arc::new(ycsb())),
            WorkloadKind::Counter => Data::Numbers(Arc::new(Counter(ycsb()))),
            WorkloadKind::Tpcc => Data::Tpcc(tpcc_scale(&settings)),
        };
        Ok(Self {
            kind,
            settings,
            data,
        })
    }

    /// Which workload this is.
    pub fn kind(&self) -> WorkloadKind {
        self.kind
    }

    /// The settings in force. Those that the workload does not use are `None`.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Loads the workload into each of `engines`.
    pub fn load(&self, engines: &[EngineKind], tuning: Tuning) -> Result<Vec<Contender>, Error> {
        require_room(self.kind, &self.settings, engines)?;
        let settings = &self.settings;
        let load = |&engine: &EngineKind| {
            let loaded: Box<dyn Loaded> = match &self.data {
                Data::Numbers(script) => {
                    let engine = engine.open(script.table(), tuning, settings.updates())?;
                    Box::new(Scripted::new(Arc::clone(script), engine, settings.delay()))
                }
                Data::Tpcc(scale) => tpcc::load(*scale, engine, tuning, settings)?,
            };
            Ok(Contender::new(engine.name(), loaded, settings.seed))
        };
        engines.iter().map(load).collect()
    }

    /// Loads the workload into an engine from another crate, which `open` fills with a table.
    pub fn load_into(
        &self,
        name: &str,
        open: impl FnOnce(Table) -> Result<Box<dyn Engine>, Error>,
    ) -> Result<Contender, Error> {
        let Data::Numbers(script) = &self.data else {
            return Err(self.kind.unsupported(name));
        };
        let loaded = Scripted::new(
            Arc::clone(script),
            open(script.table())?,
            self.settings.delay(),
        );
        Ok(Contender::new(name, Box::new(loaded), self.settings.seed))
    }

    /// Interleaves `clients` clients of a new engine on this thread, for `steps` steps in all.
    pub fn simulate(
        &self,
        engine: EngineKind,
        tuning: Tuning,
        clients: usize,
        steps: u64,
    ) -> Result<Forecast, Error> {
        if self.settings.updates() != Updates::Claiming {
            let kind = if self.settings.plain {
                "plain"
            } else {
                "merged"
            };
            return Err(Error::new(format_args!(
                "{kind} updates cannot be simulated, only run on threads"
            )));
        }
        require_room(self.kind, &self.settings, &[engine])?;
        let schedule = Schedule {
            clients,
            steps,
            seed: self.settings.seed,
        };
        match &self.data {
            Data::Numbers(script) => {
                let engine = engine.open(script.table(), tuning, Updates::Claiming)?;
                simulation::scripted(&**script, &*engine, schedule)
            }
            Data::Tpcc(scale) => tpcc::simulate(*scale, engine, tuning, schedule),
        }
    }
}

impl fmt::Debug for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Workload")
            .field("kind", &self.kind)
            .field("settings", &self.settings)
            .finish_non_exhaustive()
    }
}

fn tpcc_scale(settings: &Settings) -> tpcc::Scale {
    tpcc::Scale::standard(settings.warehouses.unwrap_or(1) as u16)
}

/// Fails unless the engines can run the workload, and fit in memory together.
fn require_room(
    kind: WorkloadKind,
    settings: &Settings,
    engines: &[EngineKind],
) -> Result<(), Error> {
    let Some(keys) = settings.keys else {
        if let Some(engine) = engines.iter().find(|e| !kind.engines().contains(e)) {
            return Err(kind.unsupported(engine.name()));
        }
        let scale = tpcc_scale(settings);
        let purpose = format!("--warehouses {}", scale.warehouses);
        return memory::require(engines.iter().map(|&e| scale.bytes(e)).sum(), &purpose);
    };
    let rows = match kind {
        WorkloadKind::SmallBank | WorkloadKind::WriteSkew => 2 * keys as u128,
        _ => keys as u128,
    };
    // The audit at the end copies the values.
    let row_bytes = 8 + engines.iter().map(|e| e.bytes_per_row()).sum::<u128>();
    memory::require(
        KeyTrace::bytes(keys) + rows * row_bytes,
        &format!("{keys} keys"),
    )
}

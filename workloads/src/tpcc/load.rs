//! Picking the engine that TPC-C runs on.

use super::on_database::Stored;
use super::on_mutex::Locked;
use super::run::Run;
use super::schema::Scale;
use super::simulated;
use crate::driver::Loaded;
use crate::simulation::{Forecast, Schedule};
use crate::{EngineKind, Error, Settings, Tuning, WorkloadKind, memory};

pub(crate) fn load(
    scale: Scale,
    engine: EngineKind,
    tuning: Tuning,
    settings: &Settings,
) -> Result<Box<dyn Loaded>, Error> {
    match engine {
        EngineKind::Store => Ok(Box::new(Run::<Stored>::new(scale, tuning, settings)?)),
        EngineKind::Mutex => Ok(Box::new(Run::<Locked>::new(scale, tuning, settings)?)),
        other => Err(WorkloadKind::Tpcc.unsupported(other.name())),
    }
}

pub(crate) fn simulate(
    scale: Scale,
    engine: EngineKind,
    tuning: Tuning,
    schedule: Schedule,
) -> Result<Forecast, Error> {
    // Fewer than half of the steps insert a row.
    let growth = Scale::row_bytes(engine) * u128::from(schedule.steps / 2);
    memory::require(growth, &format!("{} steps of tpcc", schedule.steps))?;
    match engine {
        EngineKind::Store => simulated::simulate::<Stored>(scale, tuning, schedule),
        EngineKind::Mutex => simulated::simulate::<Locked>(scale, tuning, schedule),
        other => Err(WorkloadKind::Tpcc.unsupported(other.name())),
    }
}

//! Loading TPC-C's rows into an engine.

use super::database::Database;
use super::on_store::Stored;
use super::schema::Scale;
use super::{on_mutex, population};
use crate::engines::{Updates, fill};
use crate::{EngineKind, Error, Tuning, WorkloadKind};

pub(super) fn open(
    scale: Scale,
    engine: EngineKind,
    tuning: Tuning,
    updates: Updates,
    seed: u64,
) -> Result<Box<dyn Database>, Error> {
    let rows = population::rows(scale, seed);
    match engine {
        EngineKind::Store => {
            let store = fill(rows, tuning.options())?;
            // The first scan builds the ordered index, which is part of loading.
            drop(store.begin_read_only().scan(..));
            Ok(Box::new(Stored { store, updates }))
        }
        EngineKind::Mutex => Ok(Box::new(on_mutex::Locked::new(rows))),
        other => Err(WorkloadKind::Tpcc.unsupported(other.name())),
    }
}

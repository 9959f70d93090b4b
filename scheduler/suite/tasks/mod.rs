//! The async calls.

mod cancellation;
mod histories;
mod nesting;
mod places;
mod queues;
mod spawning;
mod waiting;

use std::sync::Arc;
use std::time::Duration;

use sgt_scheduler::{Attempts, Options, Store};

use crate::support::db::{Db, FrontEnd};
use crate::support::{Key, Value};

/// The keys `0..keys`, each holding `value`. Outside the STM no claim lapses, which would hide a
/// lost wake-up.
fn patient(front_end: FrontEnd, keys: Key, value: Value) -> Arc<dyn Db> {
    let rows = (0..keys).map(|key| (key, value)).collect();
    let options = Options::new().claim_wait(Duration::MAX);
    front_end.open(options, keys, &rows).into()
}

fn lasting_priority() -> Attempts {
    Attempts::with_priority(Duration::MAX)
}

fn patient_store() -> Store<char, u32> {
    Store::with_options(Options::new().claim_wait(Duration::MAX))
}

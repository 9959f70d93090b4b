//! The async calls: tasks beside threads, on tokio and on the `futures` executor, and dropped at every await.

mod cancellation;
mod deadlocks;
mod histories;
mod nesting;
mod places;
mod priority;
mod queues;
mod spawning;
mod waiting;

use std::sync::Arc;
use std::time::Duration;

use sgt_scheduler::{Attempts, Options, Store};

use crate::support::db::{Calls, Db};
use crate::support::front_end::FrontEnd;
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

/// Lasting priority for a transaction that has failed once, and so is expected to write `key`.
fn lasting_priority_on(db: &dyn Db, key: Key) -> Attempts {
    let mut attempts = lasting_priority();
    let mut txn = db.begin_attempt(&mut attempts, Calls::Block);
    let (value, mut rival) = (txn.get(key).unwrap(), db.begin(Calls::Block));
    rival.set(key, value).and_then(|()| rival.commit()).unwrap();
    txn.set(key, value).and_then(|()| txn.commit()).unwrap_err();
    attempts
}

fn patient_store() -> Store<char, u32> {
    Store::with_options(Options::new().claim_wait(Duration::MAX))
}

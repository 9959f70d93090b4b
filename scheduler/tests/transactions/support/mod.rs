//! What the tests share: one interface to all three front ends, and ways to drive it.

pub(crate) mod db;
pub(crate) mod driver;
mod engine;
mod engine_tasks;
pub(crate) mod events;
pub(crate) mod executors;
pub(crate) mod op;
pub(crate) mod random;
mod store;
pub(crate) mod tables;
pub(crate) mod tasks;
pub(crate) mod threads;
mod vars;
pub(crate) mod waits;
pub(crate) mod watchdog;

use std::collections::BTreeMap;

use sgt_graph::{Coarse, HandOverHand, Indexed, Lazy, LockFree};
use sgt_scheduler::{Isolation, Options, Stats};

pub(crate) type Key = u32;
pub(crate) type Value = i64;
pub(crate) type Rows = BTreeMap<Key, Value>;

pub(crate) const LEVELS: [Isolation; 2] = [Isolation::StrictSerializable, Isolation::Serializable];

/// Default options on each concurrent graph variant, the tuned one first.
pub(crate) fn every_graph() -> [Options; 5] {
    [
        Options::new().graph::<Indexed>(),
        Options::new().graph::<Coarse>(),
        Options::new().graph::<HandOverHand>(),
        Options::new().graph::<Lazy>(),
        Options::new().graph::<LockFree>(),
    ]
}

#[track_caller]
pub(crate) fn assert_empty_graph(stats: Stats) {
    let sizes = (stats.vertices, stats.edges, stats.retained);
    assert_eq!(sizes, (0, 0, 0), "left in the graph: {stats:?}");
    assert_eq!(stats.retained_bytes, 0);
}

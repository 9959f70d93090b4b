//! What the tests share: one interface to all three front ends, and ways to drive it.

pub mod db;
pub mod driver;
mod engine;
mod engine_tasks;
pub mod events;
pub mod executors;
pub mod front_end;
pub mod lapses;
pub mod merges;
pub mod op;
pub mod random;
mod savepoints;
mod store;
pub mod tables;
pub mod tasks;
pub mod threads;
mod vars;
pub mod waits;
pub mod watchdog;

use std::collections::BTreeMap;

use sgt_graph::{Coarse, HandOverHand, Indexed, Lazy, LockFree};
use sgt_scheduler::{Isolation, Options, Stats};

pub type Key = u32;
pub type Value = i64;
pub type Rows = BTreeMap<Key, Value>;

pub const LEVELS: [Isolation; 2] = [Isolation::StrictSerializable, Isolation::Serializable];

/// Default options on each concurrent graph variant, the tuned one first.
pub fn every_graph() -> [Options; 5] {
    [
        Options::new().graph::<Indexed>(),
        Options::new().graph::<Coarse>(),
        Options::new().graph::<HandOverHand>(),
        Options::new().graph::<Lazy>(),
        Options::new().graph::<LockFree>(),
    ]
}

#[track_caller]
pub fn assert_empty_graph(stats: Stats) {
    let sizes = (stats.vertices, stats.edges, stats.retained);
    assert_eq!(sizes, (0, 0, 0), "left in the graph: {stats:?}");
    assert_eq!(stats.retained_bytes, 0);
}

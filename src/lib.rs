#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[doc(inline)]
pub use sgt_graph as graph;
#[doc(inline)]
pub use sgt_scheduler::{
    AsyncBody, Attempts, Bounds, Cycle, Direction, Edge, EdgeKind, Error, Isolation, Key, Options,
    Scheduler, Stats, Store, TxnId, TxnName, Value, scheduler, stm, store,
};

#[cfg(doctest)]
#[doc = include_str!("../docs/waiting.md")]
struct Waiting;

#[cfg(doctest)]
#[doc = include_str!("../docs/store.md")]
struct OrderedMap;

#[cfg(doctest)]
#[doc = include_str!("../docs/async.md")]
struct Async;

#[cfg(doctest)]
#[doc = include_str!("../docs/embedding.md")]
struct Embedding;

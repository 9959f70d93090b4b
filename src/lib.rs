#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]

#[cfg(feature = "durable")]
#[doc(inline)]
pub use sgt_durable as durable;
#[doc(inline)]
pub use sgt_graph as graph;
#[doc(inline)]
pub use sgt_scheduler::{
    AsyncBody, Attempts, Bounds, Cycle, Database, Direction, Edge, EdgeKind, Error, Isolation, Key,
    Options, Scheduler, SinkError, Stats, Store, Table, TxnId, TxnName, Value, database, scheduler,
    stm, store,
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

#[cfg(doctest)]
#[doc = include_str!("../docs/tables.md")]
struct Tables;

#[cfg(doctest)]
#[doc = include_str!("../docs/durable.md")]
struct Durable;

#[cfg(doctest)]
#[doc = include_str!("../docs/graphs.md")]
struct Graphs;

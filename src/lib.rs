#![doc = include_str!(concat!(env!("OUT_DIR"), "/README.md"))]
#![forbid(unsafe_code)]

#[cfg(feature = "durable")]
#[doc(inline)]
pub use sgt_durable as durable;
#[doc(inline)]
pub use sgt_graph as graph;
#[doc(inline)]
pub use sgt_scheduler::{
    AsyncBody, Attempts, Bounds, Contention, Cycle, Database, Direction, Edge, EdgeKind, Error,
    Isolation, Key, Options, Scheduler, SinkError, Stats, Store, Table, TxnId, TxnName, Value,
    contention, database, scheduler, stm, store,
};

/// The manual, with a module for each page.
///
/// Start with the page of your front end: [the store](guide::store), [tables](guide::tables) or
/// [embedding the scheduler](guide::embedding). [Guarantees and limits](guide::guarantees) applies
/// to all of them, and to [the STM](stm). [Graphs](guide::graphs) can be read alone.
pub mod guide {
    // `build.rs` makes these modules from the files of `docs/`.
    include!(concat!(env!("OUT_DIR"), "/guide.rs"));
}

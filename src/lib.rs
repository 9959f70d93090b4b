//! Concurrency control by serialization graph testing.

#![forbid(unsafe_code)]

#[doc(inline)]
pub use sgt_graph as graph;
#[doc(inline)]
pub use sgt_scheduler::*;

//! Concurrency control by serialization graph testing.

#![forbid(unsafe_code)]

pub use sgt_graph as graph;

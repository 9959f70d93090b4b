//! Concurrent directed graphs, plain and acyclic.

#[doc(hidden)]
pub mod sync;

//! What a vertex's key must be.

use std::hash::Hash;

/// What a vertex's key must be. Every value of the type is usable.
///
/// `Hash`, `Eq` and `Ord` must agree, and no method of a key may use the graph that holds it. A
/// panic in one leaves the graph usable. A removed vertex's key is dropped later, on any thread and
/// inside an operation of any graph, so its `Drop` must take no lock that is held around one.
pub trait Key: Hash + Ord + Clone + Send + Sync + 'static {}

impl<K: Hash + Ord + Clone + Send + Sync + 'static> Key for K {}

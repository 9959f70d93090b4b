//! Concurrency control by serialization graph testing.
//!
//! Transactions are the vertices of a graph and their conflicts are its edges. A transaction
//! aborts only when its next step would close a cycle, and the [`Error`] carries that [`Cycle`].
//!
//! | Front end | For | Writes |
//! |---|---|---|
//! | [`Store`] | A program that wants an ordered transactional map | Buffered until commit |
//! | [`Database`] | A program that wants several such maps, or to keep its commits | Buffered until commit |
//! | [`stm`] | A program that wants transactional variables | Buffered until commit |
//! | [`Scheduler`] | An engine that owns its storage and would otherwise use locks | In place |
//!
//! All are strictly serializable by default, and show every transaction a consistent state,
//! even one that aborts later.

#[forbid(unsafe_code)]
mod buffers;
#[forbid(unsafe_code)]
pub mod contention;
#[forbid(unsafe_code)]
mod cores;
#[forbid(unsafe_code)]
mod cycle;
#[forbid(unsafe_code)]
pub mod database;
#[forbid(unsafe_code)]
mod error;
#[forbid(unsafe_code)]
mod hasher;
#[forbid(unsafe_code)]
mod in_place;
#[forbid(unsafe_code)]
mod mvcc;
#[forbid(unsafe_code)]
mod options;
#[forbid(unsafe_code)]
mod precedence;
#[forbid(unsafe_code)]
mod progress;
#[forbid(unsafe_code)]
mod ranges;
#[allow(unsafe_code)]
mod raw;
#[forbid(unsafe_code)]
mod retention;
#[forbid(unsafe_code)]
mod retry;
#[forbid(unsafe_code)]
pub mod scheduler;
#[forbid(unsafe_code)]
mod stats;
#[forbid(unsafe_code)]
pub mod stm;
#[forbid(unsafe_code)]
pub mod store;
#[forbid(unsafe_code)]
mod topology;
#[forbid(unsafe_code)]
mod tuning;
#[forbid(unsafe_code)]
mod txn;
#[forbid(unsafe_code)]
mod wait;

use std::fmt::Debug;
use std::hash::Hash;

use sgt_sync as sync;

#[doc(inline)]
pub use contention::Contention;
pub use cycle::{Cycle, Edge, EdgeKind, TxnId, TxnName};
#[doc(inline)]
pub use database::{Database, Table};
pub use error::{Error, SinkError};
pub use options::{Isolation, Options};
pub use ranges::{Bounds, Direction};
pub use retry::{AsyncBody, Attempts};
#[doc(inline)]
pub use scheduler::Scheduler;
pub use stats::Stats;
#[doc(inline)]
pub use store::Store;

/// What a key needs. Every type that has these traits is a `Key`.
///
/// `Debug` names the key in a [`Cycle`]. A key's methods may run under a latch, and its `Drop`
/// later on any thread, so none of them may use a transaction.
pub trait Key: Hash + Ord + Clone + Debug + Send + Sync + 'static {}

impl<K: Hash + Ord + Clone + Debug + Send + Sync + 'static> Key for K {}

/// What a stored value needs. Every type that has these traits is a `Value`.
///
/// A read clones the value under its key's latch, so wrap a large value in an `Arc`, and do not
/// start a transaction from `Clone`. Values are dropped outside every latch.
pub trait Value: Clone + Send + Sync + 'static {}

impl<V: Clone + Send + Sync + 'static> Value for V {}

/// Whether a model checker runs this build. It shrinks tables and turns spinning off.
const MODELLED: bool = cfg!(any(sgt_loom, sgt_shuttle));

#[cfg(doctest)]
#[doc = include_str!("../tests/misuse.md")]
struct Misuse;

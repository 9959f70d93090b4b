//! How transactions wait for one another, and why each of them finishes: a key's queue, deadlocks
//! and priority.
//!
//! Serializability depends on nothing here. The graph gets every edge whatever these modules
//! decide.

mod deadlocks;
mod priority;
mod queue;
mod turns;
mod waiting;

pub(crate) use deadlocks::{Awaited, Awaiting, Ring};
pub(crate) use priority::{Basis, HeldBack, Holds, Priority, PriorityGuard, Turns};
pub(crate) use queue::{Ahead, KeyQueue, Mode, Place};
pub(crate) use turns::{Group, KeyId, TouchedKeys};
pub(crate) use waiting::Patience;

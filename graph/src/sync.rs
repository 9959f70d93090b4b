//! Every synchronisation primitive that the graph and the scheduler use.
//!
//! They come through here so that a model checker can take their place. Not public API.

pub use dashmap::DashMap;
pub use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
pub use std::hint::spin_loop;
pub use std::sync::atomic;
pub use std::thread::{sleep, yield_now};
pub use std::thread_local;

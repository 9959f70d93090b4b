//! Every synchronisation primitive that the graph and the scheduler use.
//!
//! They come through here so that a model checker can take their place. Not public API.

pub use dashmap::DashMap;
pub use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};
pub use std::hint::spin_loop;
pub use std::sync::atomic;
pub use std::thread::{sleep, yield_now};
pub use std::thread_local;

pub(crate) use crossbeam_epoch as epoch;

/// The hasher of vertex keys.
pub(crate) type KeyHasher = foldhash::fast::RandomState;

/// Empties a pointer that no other thread can reach.
pub(crate) fn take_unshared<T>(pointer: &atomic::AtomicPtr<T>) -> *mut T {
    let taken = pointer.load(atomic::Ordering::Relaxed);
    pointer.store(std::ptr::null_mut(), atomic::Ordering::Relaxed);
    taken
}

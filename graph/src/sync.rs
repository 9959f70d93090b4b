//! The synchronisation primitives that the graph and the scheduler build on.
//!
//! They come through here so that a model checker can take their place: loom with
//! `--cfg sgt_loom`, shuttle with `--cfg sgt_shuttle`. Not public API.

#[cfg(any(sgt_loom, sgt_shuttle))]
#[allow(
    missing_docs,
    missing_debug_implementations,
    reason = "mirrors the real primitives"
)]
mod model;
#[cfg(any(sgt_loom, sgt_shuttle))]
pub use model::*;

#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub use real::*;

/// Under a model checker, sizes shrink so that small tests reach the rare paths.
pub(crate) const MODELLED: bool = cfg!(any(sgt_loom, sgt_shuttle));

#[cfg(not(any(sgt_loom, sgt_shuttle)))]
mod real {
    use std::ops::{Deref, DerefMut};
    use std::sync::PoisonError;

    use crossbeam_utils::sync::ShardedLock;

    pub use std::hint::spin_loop;
    pub use std::sync::{OnceLock, atomic};
    pub use std::thread::{self, yield_now};
    pub use std::thread_local;

    pub(crate) use crossbeam_epoch as epoch;
    pub use dashmap::DashMap;
    pub use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

    pub type KeyHasher = foldhash::fast::RandomState;

    /// A read-write lock whose readers write no memory that other threads use. A panic does not poison it.
    #[derive(Debug)]
    pub struct ReadMostlyLock<T>(ShardedLock<T>);

    #[expect(missing_docs, reason = "as for any read-write lock")]
    impl<T> ReadMostlyLock<T> {
        pub fn new(value: T) -> Self {
            Self(ShardedLock::new(value))
        }

        #[inline]
        pub fn read(&self) -> impl Deref<Target = T> {
            self.0.read().unwrap_or_else(PoisonError::into_inner)
        }

        pub fn write(&self) -> impl DerefMut<Target = T> {
            self.0.write().unwrap_or_else(PoisonError::into_inner)
        }
    }

    pub use crate::real_lazy_static as lazy_static;

    /// A global that a model checker makes afresh for each execution.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! real_lazy_static {
        (static ref $name:ident: $type:ty = $init:expr;) => {
            static $name: std::sync::LazyLock<$type> = std::sync::LazyLock::new(|| $init);
        };
    }

    /// Where the lock that holds this comes in the order that several of a kind are taken in.
    #[derive(Debug, Default)]
    pub struct Rank(());

    impl Rank {
        /// The lock's address.
        #[inline]
        pub fn get(&self) -> usize {
            std::ptr::from_ref(self).addr()
        }
    }

    /// Empties a pointer that no other thread can reach.
    pub fn take_unshared<T>(pointer: &atomic::AtomicPtr<T>) -> *mut T {
        let taken = pointer.load(atomic::Ordering::Relaxed);
        pointer.store(std::ptr::null_mut(), atomic::Ordering::Relaxed);
        taken
    }
}

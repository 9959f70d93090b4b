//! The primitives of an ordinary build.

use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

use crossbeam_utils::sync::ShardedLock;

pub use std::hint::spin_loop;
pub use std::sync::{OnceLock, atomic};
pub use std::thread::{self, yield_now};
pub use std::thread_local;

pub use crossbeam_epoch as epoch;
pub use dashmap::DashMap;
pub use parking_lot::{Condvar, Mutex, MutexGuard, RwLock};

/// The hasher of keys, seeded at random.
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

/// A global that a model checker makes afresh for each execution.
#[macro_export]
macro_rules! lazy_static {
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

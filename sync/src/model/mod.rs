//! The primitives under a model checker, in the shape of the real ones.

pub mod epoch;
mod locks;
mod map;
mod once;

use std::sync::atomic::AtomicUsize;

#[cfg(sgt_loom)]
pub use loom as checker;
#[cfg(all(sgt_shuttle, not(sgt_loom)))]
pub use shuttle as checker;

pub use self::checker::hint::spin_loop;
pub use self::checker::lazy_static;
pub use self::checker::sync::atomic;
pub use self::checker::thread::{self, yield_now};
pub use self::locks::{Condvar, Mutex, MutexGuard, RwLock};
pub use self::map::{DashMap, KeyHasher};
pub use self::once::OnceLock;

pub type ReadMostlyLock<T> = RwLock<T>;

std::thread_local! {
    /// Whether the scheduler's new latches are plain mutexes, under loom. A checker runs a test's
    /// threads on one real thread, so this is the whole test's setting.
    pub static LATCHES_ARE_MUTEXES: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Ranks by age, since addresses differ between the executions that a checker replays.
pub struct Rank(usize);

impl Default for Rank {
    fn default() -> Self {
        lazy_static! {
            static ref MADE: AtomicUsize = AtomicUsize::new(0);
        }
        Self(MADE.fetch_add(1, atomic::Ordering::Relaxed))
    }
}

impl Rank {
    pub fn get(&self) -> usize {
        self.0
    }
}

/// Empties a pointer that no other thread can reach. The checker does not see `Arc` order the
/// last owner after the others, so it would let a plain load be stale.
pub fn take_unshared<T>(pointer: &atomic::AtomicPtr<T>) -> *mut T {
    pointer.swap(std::ptr::null_mut(), atomic::Ordering::Relaxed)
}

/// The checker's `thread_local!`, taking `const {}` initialisers too.
#[macro_export]
macro_rules! thread_local {
    ($($(#[$attribute:meta])* $vis:vis static $name:ident: $type:ty = $init:expr);+ $(;)?) => {
        $($crate::checker::thread_local! {
            $(#[$attribute])* $vis static $name: $type = $init;
        })+
    };
}

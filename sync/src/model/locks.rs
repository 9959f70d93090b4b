//! parking_lot's locks on a model checker's.
//!
//! The checker's lock guards nothing and decides who runs. The value sits in a real lock, which is
//! then never contended, and which lets the value be unsized.

use std::fmt::{self, Debug, Formatter};
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{LockResult, PoisonError};
use std::time::{Duration, Instant};

use super::checker::sync as modelled;
use super::yield_now;

fn unpoisoned<G>(result: LockResult<G>) -> G {
    result.unwrap_or_else(PoisonError::into_inner)
}

pub struct Mutex<T: ?Sized> {
    /// Promised to a `try_lock` that found it free.
    reserved: AtomicBool,
    turn: modelled::Mutex<()>,
    value: parking_lot::Mutex<T>,
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Mutex<T> {
    pub fn new(value: T) -> Self {
        Self {
            reserved: AtomicBool::new(false),
            turn: modelled::Mutex::new(()),
            value: parking_lot::Mutex::new(value),
        }
    }

    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    pub fn lock(&self) -> MutexGuard<'_, T> {
        loop {
            let turn = unpoisoned(self.turn.lock());
            if !self.reserved.load(Relaxed) {
                return self.guard(turn);
            }
            drop(turn);
            yield_now();
        }
    }

    /// Loom's own blocks if another thread gets in first, and so reports deadlocks that are none.
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        if !cfg!(sgt_loom) {
            return self.turn.try_lock().ok().map(|turn| self.guard(turn));
        }
        if self.value.is_locked() || self.reserved.swap(true, Relaxed) {
            return None;
        }
        let turn = unpoisoned(self.turn.lock());
        self.reserved.store(false, Relaxed);
        Some(self.guard(turn))
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    fn guard<'a>(&'a self, turn: modelled::MutexGuard<'a, ()>) -> MutexGuard<'a, T> {
        MutexGuard {
            mutex: self,
            held: Some(Held {
                value: self.value.lock(),
                turn,
            }),
        }
    }
}

impl<T: ?Sized> Debug for Mutex<T> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mutex").finish_non_exhaustive()
    }
}

/// A real guard, released before the modelled one lets another thread run.
pub struct Held<V, M> {
    value: V,
    turn: M,
}

impl<V: Deref, M> Deref for Held<V, M> {
    type Target = V::Target;

    fn deref(&self) -> &V::Target {
        &self.value
    }
}

impl<V: DerefMut, M> DerefMut for Held<V, M> {
    fn deref_mut(&mut self) -> &mut V::Target {
        &mut self.value
    }
}

pub struct MutexGuard<'a, T: ?Sized> {
    mutex: &'a Mutex<T>,
    /// `None` only while the guard is lent to a wait.
    held: Option<Held<parking_lot::MutexGuard<'a, T>, modelled::MutexGuard<'a, ()>>>,
}

impl<T: ?Sized> MutexGuard<'_, T> {
    pub fn unlocked<R>(guard: &mut Self, meanwhile: impl FnOnce() -> R) -> R {
        guard.held = None;
        let result = meanwhile();
        *guard = guard.mutex.lock();
        result
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.held.as_ref().expect("the lock is held outside waits")
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.held.as_mut().expect("the lock is held outside waits")
    }
}

#[derive(Debug, Default)]
pub struct Condvar {
    waiters: modelled::Condvar,
    notifications: AtomicUsize,
}

pub struct WaitTimeoutResult(bool);

impl WaitTimeoutResult {
    pub fn timed_out(&self) -> bool {
        self.0
    }
}

impl Condvar {
    pub fn new() -> Self {
        Self::default()
    }

    pub fn notify_one(&self) {
        self.notifications.fetch_add(1, Relaxed);
        self.waiters.notify_one();
    }

    pub fn notify_all(&self) {
        self.notifications.fetch_add(1, Relaxed);
        self.waiters.notify_all();
    }

    pub fn wait<T: ?Sized>(&self, guard: &mut MutexGuard<'_, T>) {
        let Held { value, turn } = guard.held.take().expect("the lock is held outside waits");
        drop(value);
        *guard = guard.mutex.guard(unpoisoned(self.waiters.wait(turn)));
    }

    /// A model has no time: the wait lets the others run, and times out unless one notified. So
    /// only an untimed wait shows a lost wake-up.
    pub fn wait_for<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        _: Duration,
    ) -> WaitTimeoutResult {
        let before = self.notifications.load(Relaxed);
        MutexGuard::unlocked(guard, yield_now);
        WaitTimeoutResult(self.notifications.load(Relaxed) == before)
    }

    pub fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        _: Instant,
    ) -> WaitTimeoutResult {
        self.wait_for(guard, Duration::ZERO)
    }
}

#[derive(Default)]
pub struct RwLock<T: ?Sized> {
    turn: modelled::RwLock<()>,
    value: parking_lot::RwLock<T>,
}

pub(super) type ReadGuard<'a, T> =
    Held<parking_lot::RwLockReadGuard<'a, T>, modelled::RwLockReadGuard<'a, ()>>;
pub(super) type WriteGuard<'a, T> =
    Held<parking_lot::RwLockWriteGuard<'a, T>, modelled::RwLockWriteGuard<'a, ()>>;

impl<T> RwLock<T> {
    pub fn new(value: T) -> Self {
        Self {
            turn: modelled::RwLock::new(()),
            value: parking_lot::RwLock::new(value),
        }
    }
}

impl<T: ?Sized> RwLock<T> {
    pub fn read(&self) -> ReadGuard<'_, T> {
        let turn = unpoisoned(self.turn.read());
        Held {
            value: self.value.read(),
            turn,
        }
    }

    pub fn write(&self) -> WriteGuard<'_, T> {
        let turn = unpoisoned(self.turn.write());
        Held {
            value: self.value.write(),
            turn,
        }
    }

    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }
}

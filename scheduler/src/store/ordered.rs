//! The ordered index: a skip list that scans walk while keys come and go.

use std::borrow::Borrow;
use std::ops::Bound;
use std::panic::{self, AssertUnwindSafe};

use crossbeam_epoch::{default_collector, pin};
use crossbeam_skiplist::SkipList;
use crossbeam_skiplist::base::RefEntry;

/// The end of a range that a scan steps from.
#[derive(Clone, Copy)]
pub(super) enum End {
    Front,
    Back,
}

/// The caller keeps inserts and removals of one key from racing.
pub(super) struct Ordered<K, T>(SkipList<Deferred<K>, Deferred<T>>);

/// A place in the list. It stays valid after its entry is removed, and pins no epoch.
pub(super) struct Cursor<'o, K, T>(Option<RefEntry<'o, Deferred<K>, Deferred<T>>>);

impl<K: Ord + Send + 'static, T: Send + 'static> Ordered<K, T> {
    pub(super) fn new() -> Self {
        Self(SkipList::new(default_collector().clone()))
    }

    pub(super) fn insert(&self, key: K, value: T) {
        let guard = &pin();
        let entry = self
            .0
            .insert(Deferred(Some(key)), Deferred(Some(value)), guard);
        entry.release(guard);
    }

    pub(super) fn remove(&self, key: &K) {
        let guard = &pin();
        if let Some(entry) = self.0.remove(key, guard) {
            entry.release(guard);
        }
    }

    /// The first entry within `bound`, coming from `end`.
    pub(super) fn seek(&self, bound: Bound<&K>, end: End) -> Option<Cursor<'_, K, T>> {
        let guard = &pin();
        loop {
            let entry = match end {
                End::Front => self.0.lower_bound(bound, guard)?,
                End::Back => self.0.upper_bound(bound, guard)?,
            };
            // That fails only if the entry has just been removed.
            if let Some(held) = entry.pin() {
                return Some(Cursor(Some(held)));
            }
        }
    }

    /// Visits entries upwards from `lower` while `visit` says so. Unlike a cursor this writes
    /// nothing, but it pins the epoch throughout, so keep it short.
    #[inline]
    pub(super) fn walk(&self, lower: Bound<&K>, mut visit: impl FnMut(&K, &T) -> bool) {
        let guard = &pin();
        let mut next = self.0.lower_bound(lower, guard);
        while let Some(entry) = next.filter(|entry| visit(entry.key().get(), entry.value().get())) {
            next = entry.next();
        }
    }
}

impl<'o, K: Ord, T> Cursor<'o, K, T> {
    #[inline]
    fn entry(&self) -> &RefEntry<'o, Deferred<K>, Deferred<T>> {
        self.0.as_ref().expect("present until dropped")
    }

    #[inline]
    pub(super) fn key(&self) -> &K {
        self.entry().key().get()
    }

    #[inline]
    pub(super) fn value(&self) -> &T {
        self.entry().value().get()
    }

    /// The next entry away from `end`.
    #[inline]
    pub(super) fn step(&self, end: End) -> Option<Self> {
        let next = match end {
            End::Front => self.entry().next(&pin())?,
            End::Back => self.entry().prev(&pin())?,
        };
        Some(Self(Some(next)))
    }
}

impl<K, T> Drop for Cursor<'_, K, T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(entry) = self.0.take() {
            entry.release_with_pin(pin);
        }
    }
}

/// Something that epoch reclamation drops later, on any thread and in the middle of any operation.
/// A panic there would unwind through code that cannot expect one, so it stops here.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Deferred<T>(Option<T>);

impl<T> Deferred<T> {
    #[inline]
    fn get(&self) -> &T {
        self.0.as_ref().expect("present until dropped")
    }
}

impl<T> Borrow<T> for Deferred<T> {
    #[inline]
    fn borrow(&self) -> &T {
        self.get()
    }
}

impl<T> Drop for Deferred<T> {
    fn drop(&mut self) {
        let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(self.0.take())));
    }
}

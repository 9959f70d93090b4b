//! The lazy list of Heller, Herlihy, Luchangco, Moir, Scherer and Shavit.
//!
//! Writers walk without locks, then lock and validate. Removal marks a node before unlinking it,
//! so readers need neither lock nor retry.

use super::list::{Link, List, Window, marked, raw, unsynchronised_reads};
use super::{Entry, Insertion, Member, Set};
use crate::reclaim::Guard;
use crate::sync::atomic::Ordering::Release;
use crate::sync::{Mutex, MutexGuard};

pub struct LazyList<T>(List<T, Mutex<()>>);

impl<T: Entry> LazyList<T> {
    /// The window of `key`, with its first link locked, unmarked and still leading to `current`.
    /// `current` is unmarked too: marking and unlinking it both happen under that lock.
    ///
    /// The first walk is from `start`, a link before `key` that may have been removed.
    #[inline]
    fn lock_window<'g>(
        &'g self,
        mut start: &'g Link<T, Mutex<()>>,
        key: &T::Key,
        guard: &'g Guard,
    ) -> (Window<'g, T, Mutex<()>>, MutexGuard<'g, ()>) {
        loop {
            let window = start.locate(key, guard);
            let lock = window.previous.lock.lock();
            if window.previous.load(guard) == (window.current, false) {
                return (window, lock);
            }
            start = &self.0.head;
        }
    }
}

impl<T> Set<T> for LazyList<T> {
    type Link = Link<T, Mutex<()>>;

    unsynchronised_reads!();

    fn insert<'g>(
        &'g self,
        key: T::Key,
        _: u32,
        make: impl FnOnce(T::Key) -> T,
        guard: &'g Guard,
    ) -> Insertion<Member<'g, T, Self>>
    where
        T: Entry,
    {
        let (window, _previous) = self.lock_window(&self.0.head, &key, guard);
        window.hit_or_splice(|| make(key), guard)
    }

    #[inline]
    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry,
    {
        let mut previous = &self.0.head;
        for &node in nodes {
            let (window, _previous) = self.lock_window(previous, node.key(), guard);
            previous = window.previous;
            if window.current == Some(node) {
                let _current = node.link.lock.lock();
                let next = raw(node.link.load(guard).0);
                node.link.next.store(marked(next), Release);
                previous.next.store(next, Release);
                // SAFETY: just unlinked, under the lock of the only live link to it.
                unsafe { node.retire(guard) }
            }
        }
    }
}

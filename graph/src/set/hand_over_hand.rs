//! A sorted list under lock coupling: every walk takes the next lock before it drops the last.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::ControlFlow;

use super::list::{Link, List, ListRef, Window, raw};
use super::{Entry, Insertion, Member, Set};
use crate::reclaim::Guard;
use crate::sync::atomic::Ordering::Release;
use crate::sync::{Mutex, MutexGuard};

type Lock = Mutex<()>;

pub struct HandOverHandList<T>(List<T, Lock>);

impl<T> HandOverHandList<T> {
    /// Walks past the nodes that `compare` calls less, and returns with `previous` locked.
    fn walk<'g>(
        &'g self,
        guard: &'g Guard,
        compare: impl FnMut(ListRef<'g, T, Lock>) -> Ordering,
    ) -> (Window<'g, T, Lock>, MutexGuard<'g, ()>) {
        Self::walk_on(&self.0.head, self.0.head.lock.lock(), guard, compare)
    }

    /// [`Self::walk`] from a link whose lock is `held`.
    fn walk_on<'g>(
        mut previous: &'g Link<T, Lock>,
        mut held: MutexGuard<'g, ()>,
        guard: &'g Guard,
        mut compare: impl FnMut(ListRef<'g, T, Lock>) -> Ordering,
    ) -> (Window<'g, T, Lock>, MutexGuard<'g, ()>) {
        loop {
            let (current, _) = previous.load(guard);
            let order = current.map_or(Ordering::Greater, &mut compare);
            let Some(node) = current.filter(|_| order.is_lt()) else {
                return (
                    Window {
                        previous,
                        current,
                        found: order.is_eq(),
                    },
                    held,
                );
            };
            previous = &node.get().link;
            // The new lock is taken before the assignment drops the old one.
            held = previous.lock.lock();
        }
    }
}

impl<T> Set<T> for HandOverHandList<T> {
    type Link = Link<T, Lock>;

    fn new() -> Self {
        Self(List::new())
    }

    fn find<'g, Q>(&'g self, key: &Q, _: u32, guard: &'g Guard) -> Option<Member<'g, T, Self>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized,
    {
        self.walk(guard, |node| node.key().borrow().cmp(key))
            .0
            .hit()
    }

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
        let (window, _previous) = self.walk(guard, |node| node.key().cmp(&key));
        window.hit_or_splice(|| make(key), guard)
    }

    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry,
    {
        let mut previous = &self.0.head;
        let mut held = previous.lock.lock();
        for &node in nodes {
            let window;
            (window, held) =
                Self::walk_on(previous, held, guard, |other| other.key().cmp(node.key()));
            previous = window.previous;
            if window.current == Some(node) {
                let _current = node.link.lock.lock();
                previous.next.store(raw(node.link.load(guard).0), Release);
                // SAFETY: just unlinked, under the lock of the only link to it.
                unsafe { node.retire(guard) }
            }
        }
    }

    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(Member<'g, T, Self>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        T: Entry,
    {
        let mut flow = ControlFlow::Continue(());
        drop(self.walk(guard, |node| {
            flow = visit(node);
            if flow.is_break() {
                Ordering::Equal
            } else {
                Ordering::Less
            }
        }));
        flow
    }

    unsafe fn clear(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.0.clear() }
    }
}

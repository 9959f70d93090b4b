//! A sorted list with no synchronisation of its own.

use super::list::{Link, List, raw, unsynchronised_reads};
use super::{Entry, Insertion, Member, Set};
use crate::reclaim::Guard;
use crate::sync::atomic::Ordering::Release;

/// Sound only behind a variant's gate that admits one operation at a time.
pub struct SerialList<T>(List<T, ()>);

impl<T> Set<T> for SerialList<T> {
    type Link = Link<T, ()>;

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
        let window = self.0.head.locate(&key, guard);
        window.hit_or_splice(|| make(key), guard)
    }

    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry,
    {
        let mut previous = &self.0.head;
        for &node in nodes {
            let window = previous.locate(node.get().key(), guard);
            previous = window.previous;
            if window.current == Some(node) {
                previous.next.store(raw(node.link.load(guard).0), Release);
                // SAFETY: just unlinked, and the gate keeps other writers out.
                unsafe { node.retire(guard) }
            }
        }
    }
}

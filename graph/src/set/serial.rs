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
        let window = self.0.locate(&key, guard);
        match window.hit() {
            Some(node) => Insertion::Present(node),
            None => Insertion::New(window.previous.splice(make(key), window.current, guard)),
        }
    }

    fn unlink(&self, node: Member<'_, T, Self>, guard: &Guard)
    where
        T: Entry,
    {
        let window = self.0.locate(node.key(), guard);
        if window.current == Some(node) {
            window
                .previous
                .next
                .store(raw(node.link.load(guard).0), Release);
            // SAFETY: just unlinked, and the gate keeps other writers out.
            unsafe { node.retire(guard) }
        }
    }
}

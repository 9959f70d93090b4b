//! Harris's lock-free list, unlinking one node at a time as in Michael's version.
//!
//! Removal marks the victim's own link, which makes every later swap on that link fail. Any writer
//! that meets a marked node unlinks it.

use std::sync::Arc;

use super::list::{Link, List, Window, marked, raw, unsynchronised_reads};
use super::{Entry, Insertion, Member, Node, Set};
use crate::reclaim::{Guard, Ref};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub struct LockFreeList<T>(List<T, ()>);

impl<T> Link<T, ()> {
    fn replace(&self, old: *mut Node<T, Self>, new: *mut Node<T, Self>) -> bool {
        self.next
            .compare_exchange(old, new, AcqRel, Acquire)
            .is_ok()
    }
}

impl<T: Entry> LockFreeList<T> {
    /// The window of `key`, unlinking the marked nodes on the way.
    fn search<'g>(&'g self, key: &T::Key, guard: &'g Guard) -> Window<'g, T, ()> {
        'restart: loop {
            let mut previous = &self.0.head;
            let (mut current, _) = previous.load(guard);
            while let Some(node) = current {
                let (next, removed) = node.get().link.load(guard);
                if removed {
                    if !previous.replace(node.as_ptr(), raw(next)) {
                        continue 'restart;
                    }
                    // SAFETY: only one swap can take the node from an unmarked link.
                    unsafe { node.retire(guard) }
                } else {
                    let order = node.key().cmp(key);
                    if order.is_ge() {
                        return Window {
                            previous,
                            current,
                            found: order.is_eq(),
                        };
                    }
                    previous = &node.get().link;
                }
                current = next;
            }
            return Window {
                previous,
                current,
                found: false,
            };
        }
    }
}

impl<T> Set<T> for LockFreeList<T> {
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
        let mut window = self.search(&key, guard);
        if let Some(present) = window.hit() {
            return Insertion::Present(present);
        }
        let node = Arc::new(Node {
            link: Link::new(raw(window.current)),
            entry: make(key),
        });
        while !window
            .previous
            .replace(raw(window.current), Arc::as_ptr(&node).cast_mut())
        {
            window = self.search(node.key(), guard);
            if let Some(present) = window.hit() {
                return Insertion::Present(present);
            }
            node.link.next.store(raw(window.current), Relaxed);
        }
        Insertion::New(Ref::leak(node, guard))
    }

    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry,
    {
        for node in nodes {
            loop {
                let (next, removed) = node.link.load(guard);
                if removed || node.link.replace(raw(next), marked(raw(next))) {
                    break;
                }
            }
        }
        if let Some(last) = nodes.last() {
            self.search(last.key(), guard);
        }
    }
}

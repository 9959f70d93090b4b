//! What the sorted linked lists have in common: links, unsynchronised walks and teardown.
//!
//! The head is a link without an entry and the end is null, so no key serves as a sentinel.

use std::borrow::Borrow;
use std::cmp::Ordering::{Equal, Greater, Less};
use std::ops::ControlFlow;
use std::ptr;
use std::sync::Arc;

use super::{Entry, Insertion, Node};
use crate::reclaim::{Guard, Ref};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::take_unshared;

/// Set in a node's own link once the node is logically removed. The link never changes again.
const MARK: usize = 1;

pub(super) type ListNode<T, L> = Node<T, Link<T, L>>;
pub(super) type ListRef<'g, T, L> = Ref<'g, ListNode<T, L>>;

/// The pointer to the next node, and the lock `L` that guards it in the lists that have one.
pub struct Link<T, L> {
    pub(super) lock: L,
    pub(super) next: AtomicPtr<ListNode<T, L>>,
}

pub(super) fn raw<T>(node: Option<Ref<'_, T>>) -> *mut T {
    node.map_or(ptr::null_mut(), Ref::as_ptr)
}

pub(super) fn marked<T>(pointer: *mut T) -> *mut T {
    pointer.map_addr(|address| address | MARK)
}

impl<T, L: Default> Link<T, L> {
    pub(super) fn new(next: *mut ListNode<T, L>) -> Self {
        Self {
            lock: L::default(),
            next: AtomicPtr::new(next),
        }
    }

    /// The next node, and whether this link's own node is marked.
    pub(super) fn load<'g>(&'g self, _: &'g Guard) -> (Option<ListRef<'g, T, L>>, bool) {
        let next = self.next.load(Acquire);
        // SAFETY: this link was reached from the head under the guard, so its successor was in the
        // list at some moment since the pin, and is retired no earlier.
        let node = unsafe { Ref::from_raw(next.map_addr(|address| address & !MARK)) };
        (node, next.addr() & MARK != 0)
    }

    /// Walks on to `key` without locking, helping or retrying.
    #[inline]
    pub(super) fn locate<'g, Q>(&'g self, key: &Q, guard: &'g Guard) -> Window<'g, T, L>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized,
    {
        let mut previous = self;
        loop {
            let (current, _) = previous.load(guard);
            let found = match current.map(|node| (node, node.key().borrow().cmp(key))) {
                Some((node, Less)) => {
                    previous = &node.get().link;
                    continue;
                }
                Some((_, Equal)) => true,
                Some((_, Greater)) | None => false,
            };
            return Window {
                previous,
                current,
                found,
            };
        }
    }
}

/// Where a key is or belongs: `current` is the first node that is not less, and `previous` the
/// link that led to it.
pub(super) struct Window<'g, T, L> {
    pub(super) previous: &'g Link<T, L>,
    pub(super) current: Option<ListRef<'g, T, L>>,
    pub(super) found: bool,
}

impl<'g, T, L: Default> Window<'g, T, L> {
    /// The node with the key that was sought.
    pub(super) fn hit(&self) -> Option<ListRef<'g, T, L>> {
        self.current.filter(|_| self.found)
    }

    /// That node, or else a new one linked here. The caller excludes other writers of `previous`.
    #[inline]
    pub(super) fn hit_or_splice(
        &self,
        make: impl FnOnce() -> T,
        guard: &'g Guard,
    ) -> Insertion<ListRef<'g, T, L>> {
        if let Some(present) = self.hit() {
            return Insertion::Present(present);
        }
        let (link, entry) = (Link::new(raw(self.current)), make());
        let node = Ref::leak(Arc::new(Node { link, entry }), guard);
        self.previous.next.store(node.as_ptr(), Release);
        Insertion::New(node)
    }
}

/// The head of a list, which owns the nodes.
pub(super) struct List<T, L> {
    pub(super) head: Link<T, L>,
}

impl<T, L: Default> List<T, L> {
    pub(super) fn new() -> Self {
        Self {
            head: Link::new(ptr::null_mut()),
        }
    }

    /// The wait-free lookup.
    pub(super) fn find<'g, Q>(&'g self, key: &Q, guard: &'g Guard) -> Option<ListRef<'g, T, L>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized,
    {
        self.head
            .locate(key, guard)
            .hit()
            .filter(|node| !node.link.load(guard).1)
    }

    pub(super) fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(ListRef<'g, T, L>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (mut current, _) = self.head.load(guard);
        while let Some(node) = current {
            let (next, removed) = node.get().link.load(guard);
            if !removed {
                visit(node)?;
            }
            current = next;
        }
        ControlFlow::Continue(())
    }
}

impl<T, L> List<T, L> {
    /// # Safety
    /// As for [`Set::clear`](super::Set::clear).
    pub(super) unsafe fn clear(&self) {
        let mut next = take_unshared(&self.head.next);
        while !next.is_null() {
            // SAFETY: the list holds a count of each node still linked, marked or not.
            let node = unsafe { Arc::from_raw(next) };
            next = take_unshared(&node.link.next).map_addr(|address| address & !MARK);
        }
    }
}

impl<T, L> Drop for List<T, L> {
    fn drop(&mut self) {
        // SAFETY: the borrow is exclusive.
        unsafe { self.clear() }
    }
}

/// The methods of `Set` for a wrapper of a [`List`] whose readers take no lock.
macro_rules! unsynchronised_reads {
    () => {
        fn new() -> Self {
            Self(List::new())
        }

        fn find<'g, Q>(&'g self, key: &Q, _: u32, guard: &'g Guard) -> Option<Member<'g, T, Self>>
        where
            T: Entry<Key: std::borrow::Borrow<Q>>,
            Q: Ord + ?Sized,
        {
            self.0.find(key, guard)
        }

        fn try_for_each<'g, B>(
            &'g self,
            guard: &'g Guard,
            visit: impl FnMut(Member<'g, T, Self>) -> std::ops::ControlFlow<B>,
        ) -> std::ops::ControlFlow<B>
        where
            T: Entry,
        {
            self.0.try_for_each(guard, visit)
        }

        unsafe fn clear(&self) {
            // SAFETY: the caller's promise is the same.
            unsafe { self.0.clear() }
        }
    };
}
pub(super) use unsynchronised_reads;

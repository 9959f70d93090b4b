//! The concurrent sets that graphs are composed of.
//!
//! A set holds one `Arc` count of each of its nodes, and retires it on unlinking the node. So
//! whatever a pinned thread reaches from a set stays allocated while that thread is pinned.
//!
//! A pointer is published with `Release` and followed with `Acquire`, so a reader sees a whole
//! node. `Relaxed` is for a writer that excludes the others, a node not yet shared, and estimates.
#![allow(unsafe_code)]

mod bucket;
mod hand_over_hand;
mod lazy;
mod list;
mod lock_free;
mod serial;
mod table;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;

use std::borrow::Borrow;
use std::ops::{ControlFlow, Deref};

pub(crate) use self::hand_over_hand::HandOverHandList;
pub(crate) use self::lazy::LazyList;
pub(crate) use self::lock_free::LockFreeList;
pub(crate) use self::serial::SerialList;
pub(crate) use self::table::Table;
use crate::reclaim::{Guard, Ref};

/// What a set holds. Lists go by the key's order; tables by the hash and the key's equality.
pub trait Entry: Send + Sync + 'static {
    type Key: Ord;

    fn key(&self) -> &Self::Key;

    /// The hash that the entry was inserted under.
    fn hash(&self) -> u32;
}

/// An entry, in one allocation with what its set needs to link it.
#[repr(C)]
pub struct Node<T, L> {
    link: L,
    entry: T,
}

impl<T, L> Deref for Node<T, L> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.entry
    }
}

/// A node of the set `S`, borrowed under a pin.
pub(crate) type Member<'g, T, S> = Ref<'g, Node<T, <S as Set<T>>::Link>>;

/// The outcome of [`Set::insert`].
pub enum Insertion<N> {
    New(N),
    Present(N),
}

/// A linearizable set of entries with distinct keys.
pub trait Set<T>: Send + Sync + Sized {
    type Link: Send + Sync;
    /// Whether the set goes by hashes, and not by the keys' order.
    const HASHED: bool = false;

    fn new() -> Self;

    fn find<'g, Q>(&'g self, key: &Q, hash: u32, guard: &'g Guard) -> Option<Member<'g, T, Self>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized;

    /// The node of this hash for which `matches` holds. A list has to visit every node.
    fn find_matching<'g>(
        &'g self,
        _hash: u32,
        matches: impl Fn(&T) -> bool,
        guard: &'g Guard,
    ) -> Option<Member<'g, T, Self>>
    where
        T: Entry,
    {
        let test = |node: Member<'g, T, Self>| {
            if matches(&node) {
                ControlFlow::Break(node)
            } else {
                ControlFlow::Continue(())
            }
        };
        self.try_for_each(guard, test).break_value()
    }

    /// Adds `make(key)` unless the key is present.
    fn insert<'g>(
        &'g self,
        key: T::Key,
        hash: u32,
        make: impl FnOnce(T::Key) -> T,
        guard: &'g Guard,
    ) -> Insertion<Member<'g, T, Self>>
    where
        T: Entry;

    /// Removes this very node, if it is still in the set, and never another of the same key.
    fn unlink(&self, node: Member<'_, T, Self>, guard: &Guard)
    where
        T: Entry,
    {
        self.unlink_all(&[node], guard);
    }

    /// [`Set::unlink`] for nodes in the order that one visit met them. A list takes one walk.
    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry;

    /// Visits every node that is in the set throughout the call, and perhaps those that come or
    /// go. `visit` may run under the set's locks, so it must use no set.
    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        visit: impl FnMut(Member<'g, T, Self>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        T: Entry;

    /// [`Set::try_for_each`] to the end.
    fn for_each<'g>(&'g self, guard: &'g Guard, mut visit: impl FnMut(Member<'g, T, Self>))
    where
        T: Entry,
    {
        let _ = self.try_for_each(guard, |node| {
            visit(node);
            ControlFlow::<()>::Continue(())
        });
    }

    /// Releases every node at once.
    ///
    /// # Safety
    /// Neither the set nor a node borrowed from it is used again, by any thread, but to drop it.
    unsafe fn clear(&self);
}

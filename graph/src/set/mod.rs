//! The concurrent sets that graphs are composed of.
//!
//! A set holds one `Arc` count of each of its nodes, and retires it on unlinking the node. So
//! whatever a pinned thread reaches from a set stays allocated while that thread is pinned.
#![allow(unsafe_code)]

mod bucket;
mod hand_over_hand;
mod lazy;
mod list;
mod lock_free;
mod serial;
mod table;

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
    fn hash(&self) -> u64;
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

    /// A set that few threads write at once, and that is often tiny.
    fn new() -> Self;

    /// A set that all threads write.
    fn shared() -> Self {
        Self::new()
    }

    fn find<'g, Q>(&'g self, key: &Q, hash: u64, guard: &'g Guard) -> Option<Member<'g, T, Self>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized;

    /// Adds `make(key)` unless the key is present.
    fn insert<'g>(
        &'g self,
        key: T::Key,
        hash: u64,
        make: impl FnOnce(T::Key) -> T,
        guard: &'g Guard,
    ) -> Insertion<Member<'g, T, Self>>
    where
        T: Entry;

    /// Removes this very node, if it is still in the set, and never another of the same key.
    fn unlink(&self, node: Member<'_, T, Self>, guard: &Guard)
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
    /// No other thread is using the set, and no node borrowed from it is used again.
    unsafe fn clear(&self);
}

//! An ordered set of keys, each with a tag. Every subtree knows the join of its tags, so a search
//! can skip the subtrees that hold nothing for it.
//!
//! For example, if the tag is the time of a delete and the join is the maximum, a scan visits only
//! the deletes since it began.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::marker::PhantomData;
use std::ops::ControlFlow::{self, Continue};

use super::treap::{Item, LEFT, RIGHT, Subtree, Treap};
use super::{Cut, Direction};

pub(crate) trait Tag: Copy {
    /// Combines two tags. A search that wants either of them must want the result.
    fn join(self, other: Self) -> Self;
}

/// A set of entries `E`, ordered by the key `K` that each borrows as, and each with a tag `T`.
pub(crate) struct TaggedKeys<K, E, T: Tag>(Treap<Tagged<E, T>>, PhantomData<fn(&K)>);

struct Tagged<E, T>(E, T);

impl<E, T: Tag> Item for Tagged<E, T> {
    type Summary = Option<T>;

    fn summarize(&self, all: &mut Option<T>, children: [Option<&Option<T>>; 2]) {
        let mut children = children.into_iter().flatten();
        *all = children.try_fold(self.1, |all, child| Some(all.join((*child)?)));
    }

    fn widen(&self, all: &mut Option<T>) {
        *all = all.map(|all| all.join(self.1));
    }
}

impl<K, E, T: Tag> Default for TaggedKeys<K, E, T> {
    fn default() -> Self {
        Self(Treap::default(), PhantomData)
    }
}

impl<K: Ord + Clone, E: Borrow<K>, T: Tag> TaggedKeys<K, E, T> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.len() == 0
    }

    /// Adds an entry, or replaces the one with the same key. Returns the replaced entry for the
    /// caller to drop.
    pub(crate) fn set(&mut self, entry: E, tag: T) -> Option<E> {
        let order = |a: &Tagged<E, T>, b: &Tagged<E, T>| a.0.borrow().cmp(b.0.borrow());
        self.0.insert(Tagged(entry, tag), order).map(|old| old.0)
    }

    pub(crate) fn remove(&mut self, key: &K) -> Option<E> {
        self.0
            .remove(|other| key.cmp(other.0.borrow()))
            .map(|old| old.0)
    }

    /// Takes out any one entry.
    pub(crate) fn pop(&mut self) -> Option<E> {
        self.0.remove(|_| Ordering::Equal).map(|old| old.0)
    }

    /// Visits the entries between two cuts whose tags are `wanted`, going in `direction`, until
    /// `visit` breaks. Each takes logarithmic time, however many unwanted entries there are.
    pub(crate) fn visit<'a>(
        &'a self,
        (start, end): (&Cut<K>, &Cut<K>),
        direction: Direction,
        wanted: impl Fn(T) -> bool,
        mut visit: impl FnMut(&'a E, T) -> ControlFlow<()>,
    ) {
        let sides = match direction {
            Direction::Forward => [LEFT, RIGHT],
            Direction::Backward => [RIGHT, LEFT],
        };
        let _ = Self::visit_in(&self.0.root, [start, end], sides, &wanted, &mut visit);
    }

    fn visit_in<'a>(
        tree: &'a Subtree<Tagged<E, T>>,
        cuts @ [start, end]: [&Cut<K>; 2],
        sides @ [first, second]: [usize; 2],
        wanted: &impl Fn(T) -> bool,
        visit: &mut impl FnMut(&'a E, T) -> ControlFlow<()>,
    ) -> ControlFlow<()> {
        let Some(node) = tree
            .0
            .as_ref()
            .filter(|node| node.summary.is_none_or(wanted))
        else {
            return Continue(());
        };
        let Tagged(entry, tag) = &node.item;
        // Each is true if the range extends to that side of this entry: left, then right.
        let extends = [
            start.is_below(entry.borrow()),
            !end.is_below(entry.borrow()),
        ];
        if extends[first] {
            Self::visit_in(&node.children[first], cuts, sides, wanted, visit)?;
        }
        if extends == [true; 2] && wanted(*tag) {
            visit(entry, *tag)?;
        }
        if extends[second] {
            Self::visit_in(&node.children[second], cuts, sides, wanted, visit)?;
        }
        Continue(())
    }
}

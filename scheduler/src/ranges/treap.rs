//! A search tree in which each node summarizes its subtree, so that a search can skip subtrees.
//!
//! The tree is a treap: each node has a pseudo-random number that is no less than its children's,
//! which keeps the tree balanced. Nodes move only by rotations, during which no key is compared. So
//! a key whose `Ord` panics cannot make the tree lose an item.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::mem;

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;

pub(super) trait Item {
    /// What a node knows about its subtree. The default means "unknown", and must not let a search
    /// skip anything.
    type Summary: Default;

    /// Recomputes the `summary` of this item's node, from the item and its children's summaries.
    fn summarize(&self, summary: &mut Self::Summary, children: [Option<&Self::Summary>; 2]);

    /// Widens the summary of a subtree that this item is about to join.
    fn widen(&self, summary: &mut Self::Summary);
}

pub(super) struct Treap<T: Item> {
    pub(super) root: Subtree<T>,
    len: usize,
    /// A counter whose hash gives each new node its `priority`.
    insertions: u64,
}

pub(super) struct Subtree<T: Item>(pub(super) Option<Box<Node<T>>>);

pub(super) struct Node<T: Item> {
    pub(super) item: T,
    pub(super) summary: T::Summary,
    pub(super) children: [Subtree<T>; 2],
    /// The treap's random number, which has nothing to do with a transaction's priority.
    priority: u64,
}

impl<T: Item> Default for Treap<T> {
    fn default() -> Self {
        Self {
            root: Subtree(None),
            len: 0,
            insertions: 0,
        }
    }
}

impl<T: Item> Treap<T> {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    /// Adds `item`. If there is an equal item, this replaces and returns it.
    pub(super) fn insert(&mut self, item: T, order: impl Fn(&T, &T) -> Ordering) -> Option<T> {
        self.insertions += 1;
        let priority = foldhash::quality::FixedState::default().hash_one(self.insertions);
        self.root.insert(item, priority, &order, &mut self.len)
    }

    /// Takes out the item for which `order` returns `Equal`. `order` says how the wanted item
    /// compares with the one that it is given.
    pub(super) fn remove(&mut self, order: impl Fn(&T) -> Ordering) -> Option<T> {
        self.root.remove(Some(&order), &mut self.len)
    }
}

impl<T: Item> Subtree<T> {
    fn insert(
        &mut self,
        item: T,
        priority: u64,
        order: &impl Fn(&T, &T) -> Ordering,
        len: &mut usize,
    ) -> Option<T> {
        let Some(node) = &mut self.0 else {
            let (summary, children) = (T::Summary::default(), [Self(None), Self(None)]);
            self.0 = Some(Box::new(Node {
                item,
                summary,
                children,
                priority,
            }));
            *len += 1;
            self.refresh();
            return None;
        };
        let ordering = order(&item, &node.item);
        item.widen(&mut node.summary);
        let replaced = if ordering.is_eq() {
            Some(mem::replace(&mut node.item, item))
        } else {
            let side = usize::from(ordering.is_gt());
            let replaced = node.children[side].insert(item, priority, order, len);
            if node.children[side].priority() > Some(node.priority) {
                lift(node, side);
                node.children[1 - side].refresh();
            }
            replaced
        };
        if replaced.is_some() {
            self.refresh();
        }
        replaced
    }

    /// Finds the item, rotates it down until it is a leaf, and takes it out. With no `order`, the
    /// item to remove is this subtree's root.
    fn remove(&mut self, order: Option<&impl Fn(&T) -> Ordering>, len: &mut usize) -> Option<T> {
        let node = self.0.as_mut()?;
        let removed = match order.map_or(Ordering::Equal, |order| order(&node.item)) {
            Ordering::Less => node.children[LEFT].remove(order, len)?,
            Ordering::Greater => node.children[RIGHT].remove(order, len)?,
            Ordering::Equal => match node.children.each_ref().map(Self::priority) {
                [None, None] => {
                    *len -= 1;
                    return self.0.take().map(|leaf| leaf.item);
                }
                [left, right] => {
                    let higher = usize::from(right > left);
                    lift(node, higher);
                    node.children[1 - higher].remove(order.filter(|_| false), len)?
                }
            },
        };
        self.refresh();
        Some(removed)
    }

    fn priority(&self) -> Option<u64> {
        self.0.as_ref().map(|node| node.priority)
    }

    /// Recomputes the summary of this subtree's root.
    fn refresh(&mut self) {
        if let Some(node) = self.0.as_deref_mut() {
            let children = (node.children.each_ref()).map(|child| Some(&child.0.as_ref()?.summary));
            node.item.summarize(&mut node.summary, children);
        }
    }
}

/// Rotates the child on `side` into this node's place. The subtree still has the same items, so the
/// child takes over this node's summary. This node's becomes "unknown", until the caller refreshes
/// it.
fn lift<T: Item>(node: &mut Box<Node<T>>, side: usize) {
    let Some(mut other) = node.children[side].0.take() else {
        return;
    };
    node.children[side].0 = other.children[1 - side].0.take();
    mem::swap(node, &mut other);
    let outdated = mem::replace(&mut node.summary, mem::take(&mut other.summary));
    node.children[1 - side].0 = Some(other);
    drop(outdated);
}

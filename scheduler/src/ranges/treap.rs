//! A search tree in which each node summarizes its subtree, so that a search can skip subtrees.
//!
//! It changes only by rotations, between comparisons, so a key whose `Ord` panics loses no item.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::mem;

pub(super) const LEFT: usize = 0;
pub(super) const RIGHT: usize = 1;

pub(super) trait Item {
    /// The default means "unknown", and must rule nothing out.
    type Summary: Default;

    fn summarize(&self, summary: &mut Self::Summary, children: [Option<&Self::Summary>; 2]);

    /// Widens the summary of a subtree that this item is about to join.
    fn widen(&self, summary: &mut Self::Summary);
}

pub(super) struct Treap<T: Item> {
    pub(super) root: Subtree<T>,
    len: usize,
    insertions: u64,
}

pub(super) struct Subtree<T: Item>(pub(super) Option<Box<Node<T>>>);

pub(super) struct Node<T: Item> {
    pub(super) item: T,
    pub(super) summary: T::Summary,
    pub(super) children: [Subtree<T>; 2],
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

    /// Adds `item`, or puts it in the place of an equal one, which it returns.
    pub(super) fn insert(&mut self, item: T, order: impl Fn(&T, &T) -> Ordering) -> Option<T> {
        self.insertions += 1;
        let priority = foldhash::quality::FixedState::default().hash_one(self.insertions);
        self.root.insert(item, priority, &order, &mut self.len)
    }

    /// Takes out the item that is equal to the wanted one, which `order` compares with another.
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

    /// With no `order`, the root is the one to remove.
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

    fn refresh(&mut self) {
        if let Some(node) = self.0.as_deref_mut() {
            let children = (node.children.each_ref()).map(|child| Some(&child.0.as_ref()?.summary));
            node.item.summarize(&mut node.summary, children);
        }
    }
}

/// Rotates the child on `side` into this node's place, with this node's summary.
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

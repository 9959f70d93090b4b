//! An interval tree: a treap ordered by where ranges start, which knows how far each subtree
//! reaches.
//!
//! It changes only by rotations, between comparisons, so a key whose `Ord` panics loses no range.

use std::cmp::Ordering;
use std::hash::BuildHasher;
use std::mem;
use std::sync::Arc;

use super::RangeRead;
use crate::Key;
use crate::precedence::{Record, Tick};
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

const LEFT: usize = 0;
const RIGHT: usize = 1;

pub(super) struct Tree<K>(Option<Box<Node<K>>>);

struct Node<K> {
    read: Arc<RangeRead<K>>,
    /// The range in this subtree that ends last. `None` is unknown, and rules nothing out.
    furthest: Option<Arc<RangeRead<K>>>,
    /// No reader in this subtree committed later than this. Searches lower it as they pass.
    last_commit: AtomicU64,
    children: [Tree<K>; 2],
}

fn order<K: Key>(a: &RangeRead<K>, b: &RangeRead<K>) -> Ordering {
    a.span.compare_starts(&b.span).then(a.serial.cmp(&b.serial))
}

impl<K: Key> Tree<K> {
    pub(super) fn new() -> Self {
        Self(None)
    }

    pub(super) fn insert(&mut self, read: Arc<RangeRead<K>>) {
        let Some(node) = &mut self.0 else {
            self.0 = Some(Box::new(Node {
                furthest: Some(Arc::clone(&read)),
                read,
                last_commit: AtomicU64::new(Tick::MAX),
                children: [Self::new(), Self::new()],
            }));
            return;
        };
        let side = usize::from(order(&read, &node.read).is_gt());
        node.forget_summary();
        node.children[side].insert(read);
        if node.children[side].priority() > Some(node.priority()) {
            node.lift(side);
            node.children[1 - side].refresh();
        }
        self.refresh();
    }

    pub(super) fn remove(&mut self, read: &RangeRead<K>) {
        let Some(node) = &mut self.0 else { return };
        let side = match order(read, &node.read) {
            Ordering::Less => LEFT,
            Ordering::Greater => RIGHT,
            Ordering::Equal => match node.children.each_ref().map(Self::priority) {
                [None, None] => return self.0 = None,
                [left, right] => {
                    let higher = usize::from(right > left);
                    node.lift(higher);
                    1 - higher
                }
            },
        };
        node.children[side].remove(read);
        self.refresh();
    }

    /// Visits every read whose span holds `key`, except some that committed long before `writer`
    /// began.
    pub(super) fn stab(
        &self,
        key: &K,
        writer: &Record,
        visit: &mut impl FnMut(&Arc<RangeRead<K>>),
    ) {
        let Some(node) = &self.0 else { return };
        let known = node.last_commit.load(Relaxed);
        if writer.began_long_after(known)
            || (node.furthest.as_ref()).is_some_and(|furthest| !furthest.span.reaches(key))
        {
            return;
        }
        node.children[LEFT].stab(key, writer, visit);
        if node.read.span.starts_by(key) {
            if node.read.span.reaches(key) {
                visit(&node.read);
            }
            node.children[RIGHT].stab(key, writer, visit);
        }
        let children = node.children.iter().filter_map(|child| child.0.as_ref());
        let commits = children.map(|child| child.last_commit.load(Relaxed));
        let last_commit = commits.fold(node.read.reader.commit_tick(), Tick::max);
        if last_commit < known {
            node.last_commit.store(last_commit, Relaxed);
        }
    }

    fn priority(&self) -> Option<u64> {
        self.0.as_ref().map(|node| node.priority())
    }

    fn refresh(&mut self) {
        let Some(node) = &mut self.0 else { return };
        let mut children = node.children.iter().filter_map(|child| child.0.as_ref());
        let furthest = children.try_fold(&node.read, |best, child| {
            let rival = child.furthest.as_ref()?;
            Some(if rival.span.ends_after(&best.span) {
                rival
            } else {
                best
            })
        });
        if furthest.map(Arc::as_ptr) != node.furthest.as_ref().map(Arc::as_ptr) {
            node.furthest = furthest.cloned();
        }
    }
}

impl<K> Node<K> {
    fn priority(&self) -> u64 {
        foldhash::quality::FixedState::default().hash_one(self.read.serial)
    }

    fn forget_summary(&mut self) {
        self.furthest = None;
        self.last_commit = AtomicU64::new(Tick::MAX);
    }

    /// Rotates the child on `side` into this node's place.
    fn lift(&mut self, side: usize) {
        let Some(mut other) = self.children[side].0.take() else {
            return;
        };
        self.children[side].0 = other.children[1 - side].0.take();
        mem::swap(self, &mut other);
        self.forget_summary();
        other.forget_summary();
        self.children[1 - side].0 = Some(other);
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::ops::{Bound, RangeBounds};

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::Options;
    use crate::precedence::Core;
    use crate::ranges::{Covered, Span};

    #[test]
    fn finds_exactly_the_ranges_that_hold_a_key() {
        let reader = Core::new(&Options::new()).new_record();
        let mut rng = SmallRng::seed_from_u64(1);
        let mut tree = Tree::new();
        let mut model: Vec<Arc<RangeRead<u8>>> = Vec::new();
        for serial in 0..5000 {
            if rng.random_range(0..100) < model.len() {
                tree.remove(&model.swap_remove(rng.random_range(0..model.len())));
            } else {
                let start = rng.random_range(0..30);
                let [lower, upper] = [start, start + rng.random_range(0..4)].map(|key| {
                    match rng.random_range(0..21) {
                        0 => Bound::Unbounded,
                        1..=10 => Bound::Included(key),
                        _ => Bound::Excluded(key),
                    }
                });
                let read = Arc::new(RangeRead {
                    reader: Arc::clone(&reader),
                    serial,
                    span: Span { lower, upper },
                    covered: crate::wait::Latch::new(Covered::everything()),
                });
                tree.insert(Arc::clone(&read));
                model.push(read);
            }
            let key = rng.random_range(0..34);
            let mut found = Vec::new();
            tree.stab(&key, &reader, &mut |read| found.push(read.serial));
            let holding = model
                .iter()
                .filter(|read| read.span.bounds().contains(&key));
            let mut expected: Vec<_> = holding.map(|read| read.serial).collect();
            found.sort();
            expected.sort();
            assert_eq!(found, expected, "key {key} after step {serial}");
        }
    }
}

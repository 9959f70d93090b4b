//! An interval tree of range reads. The reads are ordered by where they start, and each subtree
//! knows how far its reads reach.

use std::cmp::Ordering;
use std::sync::Arc;

use super::RangeRead;
use super::treap::{Item, LEFT, RIGHT, Subtree, Treap};
use crate::precedence::{Phase, Record, RetainedCount, Tick};
use crate::{Key, TxnId};

pub(super) struct Intervals<K: Key>(Treap<Arc<RangeRead<K>>>);

/// The summary of a subtree, by which a search can skip it.
pub(super) struct Reach<K> {
    /// The read in this subtree that ends last, if that is known.
    furthest: Option<Arc<RangeRead<K>>>,
    /// No reader in this subtree committed later than this. It starts as `NEVER`, and searches
    /// lower it as they find that the readers have committed.
    last_commit: Commit,
}

/// When a reader committed, by the clock and by the count of retained commits. There may be no clock.
#[derive(Clone, Copy)]
struct Commit(Tick, RetainedCount);

impl Commit {
    const NEVER: Self = Self(Tick::NEVER, RetainedCount::NEVER);

    fn of(reader: &Record) -> Self {
        let retained_at = match reader.phase() {
            Phase::Retained => reader.retained_at(),
            _ => RetainedCount::NEVER,
        };
        Self(reader.commit_tick(), retained_at)
    }

    fn latest(self, other: Self) -> Self {
        Self(self.0.max(other.0), self.1.max(other.1))
    }

    fn earliest(self, other: Self) -> Self {
        Self(self.0.min(other.0), self.1.min(other.1))
    }
}

/// The readers that a writer follows with no edge of its own, so that a search can skip them.
#[derive(Clone, Copy)]
pub(super) struct Implied {
    /// Those that committed before this transaction began.
    pub(super) began: TxnId,
    /// Those that were retained before this moment.
    pub(super) retained_before: RetainedCount,
}

impl Implied {
    fn includes(self, Commit(tick, retained_at): Commit) -> bool {
        tick.precedes(self.began) || retained_at < self.retained_before
    }
}

impl<K> Default for Reach<K> {
    fn default() -> Self {
        Self {
            furthest: None,
            last_commit: Commit::NEVER,
        }
    }
}

impl<K: Key> Item for Arc<RangeRead<K>> {
    type Summary = Reach<K>;

    fn summarize(&self, reach: &mut Reach<K>, children: [Option<&Reach<K>>; 2]) {
        let furthest = children
            .into_iter()
            .flatten()
            .try_fold(self, |best, child| {
                let rival = child.furthest.as_ref()?;
                Some(if rival.span.end > best.span.end {
                    rival
                } else {
                    best
                })
            });
        if furthest.map(Arc::as_ptr) != reach.furthest.as_ref().map(Arc::as_ptr) {
            reach.furthest = furthest.cloned();
        }
    }

    fn widen(&self, reach: &mut Reach<K>) {
        reach.last_commit = Commit::NEVER;
        if let Some(furthest) = &mut reach.furthest
            && self.span.end > furthest.span.end
        {
            *furthest = Arc::clone(self);
        }
    }
}

/// Orders reads by their starts, and by address if those are equal.
fn order<K: Key>(a: &Arc<RangeRead<K>>, b: &Arc<RangeRead<K>>) -> Ordering {
    (a.span.start.cmp(&b.span.start)).then(Arc::as_ptr(a).cmp(&Arc::as_ptr(b)))
}

impl<K: Key> Intervals<K> {
    pub(super) fn new() -> Self {
        Self(Treap::default())
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn insert(&mut self, read: Arc<RangeRead<K>>) {
        self.0.insert(read, order);
    }

    pub(super) fn remove(&mut self, read: &Arc<RangeRead<K>>) {
        self.0.remove(|other| order(read, other));
    }

    /// Visits every read whose span holds `key`. It may skip those of the `implied` readers.
    pub(super) fn stab(
        &mut self,
        key: &K,
        implied: Implied,
        visit: &mut impl FnMut(&RangeRead<K>),
    ) {
        stab(&mut self.0.root, key, implied, visit);
    }
}

fn stab<K: Key>(
    tree: &mut Subtree<Arc<RangeRead<K>>>,
    key: &K,
    implied: Implied,
    visit: &mut impl FnMut(&RangeRead<K>),
) {
    let Some(node) = tree.0.as_deref_mut() else {
        return;
    };
    let (read, reach) = (&node.item, &mut node.summary);
    if implied.includes(reach.last_commit)
        || (reach.furthest.as_ref()).is_some_and(|furthest| furthest.span.end.is_below(key))
    {
        return;
    }
    let own = Commit::of(&read.reader);
    stab(&mut node.children[LEFT], key, implied, visit);
    if read.span.start.is_below(key) {
        if !read.span.end.is_below(key) && !implied.includes(own) {
            visit(read);
        }
        stab(&mut node.children[RIGHT], key, implied, visit);
    }
    let children = node.children.iter().filter_map(|child| child.0.as_ref());
    let commits = children.map(|child| child.summary.last_commit);
    reach.last_commit = reach
        .last_commit
        .earliest(commits.fold(own, Commit::latest));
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
        let mut tree = Intervals::new();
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
                let read = RangeRead::new(&reader, Span::of(&(lower, upper)), Covered::all(), None);
                tree.insert(Arc::clone(&read));
                model.push(read);
            }
            let key = rng.random_range(0..34);
            let mut found = Vec::new();
            let implied = Implied {
                began: reader.id(),
                retained_before: RetainedCount::default(),
            };
            tree.stab(&key, implied, &mut |read| {
                found.push(std::ptr::from_ref(read))
            });
            let holding = model
                .iter()
                .filter(|read| read.span.bounds().contains(&key));
            let mut expected: Vec<_> = holding.map(Arc::as_ptr).collect();
            found.sort();
            expected.sort();
            assert_eq!(found, expected, "key {key} after step {serial}");
        }
    }
}

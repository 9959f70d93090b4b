//! An interval tree of range reads. The reads are ordered by where they start, and each subtree
//! knows how far its reads reach.

use std::cmp::Ordering;
use std::sync::Arc;

use super::RangeRead;
use super::treap::{Item, LEFT, RIGHT, Subtree, Treap};
use crate::precedence::{Phase, Record, Tick};
use crate::{Key, TxnId};

pub(super) struct Intervals<K: Key>(Treap<Arc<RangeRead<K>>>);

/// The summary of a subtree, by which a search can skip it.
pub(super) struct Reach<K> {
    /// The read in this subtree that ends last, if that is known.
    furthest: Option<Arc<RangeRead<K>>>,
    /// The latest moments of the readers in this subtree, or later ones. They start as `NEVER`, and
    /// searches lower them.
    moments: Moments,
}

/// The moments after which a writer follows a reader with no edge of its own.
#[derive(Clone, Copy)]
struct Moments {
    commit: Tick,
    /// The reader's [horizon](Record::horizon), which it can have while it is still open.
    horizon: Tick,
}

impl Moments {
    const NEVER: Self = Self {
        commit: Tick::NEVER,
        horizon: Tick::NEVER,
    };

    fn of(reader: &Record) -> Self {
        // A sleeper that has been woken keeps its ranges until it runs again, which may be never.
        let (commit, horizon) = match reader.phase() {
            Phase::Aborted => (Tick::FIRST, Tick::FIRST),
            _ => (reader.commit_tick(), reader.horizon()),
        };
        Self { commit, horizon }
    }

    fn latest(self, other: Self) -> Self {
        Self {
            commit: self.commit.max(other.commit),
            horizon: self.horizon.max(other.horizon),
        }
    }

    /// True if a write by `writer` need not find the reader. An insert must find any open one,
    /// which may have priority, or be loading the range.
    fn precede(self, writer: TxnId, overlap: Overlap) -> bool {
        match overlap {
            Overlap::Insert => self.commit.precedes(writer),
            Overlap::Replace => self.horizon.precedes(writer),
        }
    }
}

/// What a write does to a key that reads may have passed.
#[derive(Clone, Copy)]
pub(crate) enum Overlap {
    /// It may give a value to an absent key.
    Insert,
    /// It overwrites or deletes a value.
    Replace,
}

impl<K> Default for Reach<K> {
    fn default() -> Self {
        Self {
            furthest: None,
            moments: Moments::NEVER,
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
        reach.moments = Moments::NEVER;
        if let Some(furthest) = &mut reach.furthest
            && self.span.end > furthest.span.end
        {
            *furthest = Arc::clone(self);
        }
    }
}

/// Orders reads by their starts, and by the ranks of their latches if those are equal.
fn order<K: Key>(a: &Arc<RangeRead<K>>, b: &Arc<RangeRead<K>>) -> Ordering {
    (a.span.start.cmp(&b.span.start)).then(a.covered.rank().cmp(&b.covered.rank()))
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

    /// Visits every read whose span holds `key`. It may skip those whose readers the writer follows
    /// anyway.
    pub(super) fn stab(
        &mut self,
        key: &K,
        write: (TxnId, Overlap),
        visit: &mut impl FnMut(&RangeRead<K>),
    ) {
        stab(&mut self.0.root, key, write, visit);
    }
}

/// Returns whether the subtree may have a read whose span holds `key`. Only then does it look at a
/// reader's record, to lower the moments. Elsewhere that would be a cache miss for nothing.
fn stab<K: Key>(
    tree: &mut Subtree<Arc<RangeRead<K>>>,
    key: &K,
    write @ (writer, overlap): (TxnId, Overlap),
    visit: &mut impl FnMut(&RangeRead<K>),
) -> bool {
    let Some(node) = tree.0.as_deref_mut() else {
        return false;
    };
    let (read, reach) = (&node.item, &mut node.summary);
    if reach.moments.precede(writer, overlap) {
        return true;
    }
    if (reach.furthest.as_ref()).is_some_and(|furthest| furthest.span.end.is_below(key)) {
        return false;
    }
    let mut is_found = stab(&mut node.children[LEFT], key, write, visit);
    if read.span.start.is_below(key) {
        if !read.span.end.is_below(key) {
            is_found = true;
            if !Moments::of(&read.reader).precede(writer, overlap) {
                visit(read);
            }
        }
        is_found |= stab(&mut node.children[RIGHT], key, write, visit);
    }
    if is_found {
        let children = node.children.iter().filter_map(|child| child.0.as_ref());
        let moments = children.map(|child| child.summary.moments);
        reach.moments = moments.fold(Moments::of(&read.reader), Moments::latest);
    }
    is_found
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::ops::{Bound, RangeBounds};

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::Options;
    use crate::precedence::{Core, Kind};
    use crate::ranges::{Covered, Span};

    #[test]
    fn finds_exactly_the_ranges_that_hold_a_key() {
        let core = Core::new(&Options::new());
        let reader = core.new_record();
        core.begin(&reader, core.clock.take_id(&mut (0..0)), Kind::Bare);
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
            tree.stab(&key, (reader.id(), Overlap::Insert), &mut |read| {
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

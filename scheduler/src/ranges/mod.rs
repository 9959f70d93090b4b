//! Ranges of keys, and who has read them, so that a write can find the readers whose range it falls in.

mod bounds;
mod intervals;
mod own;
mod read;
mod span;
mod span_map;
mod stamps;
mod tagged;
mod treap;

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use crate::Key;
use crate::precedence::{LoadToken, Record};
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::Latch;

use intervals::Intervals;

pub use bounds::Bounds;
pub(crate) use own::OwnRanges;
pub(crate) use read::{Covered, RangeRead, Stage};
pub use span::Direction;
pub(crate) use span::{Cut, Span};
pub(crate) use span_map::SpanMap;
pub(crate) use stamps::RangeStamps;
pub(crate) use tagged::{Tag, TaggedKeys};

/// The reads of all transactions.
///
/// A read is registered before it looks in the front end's ordered index, and a write looks here after
/// it has put its key there. The latches of that index order the two, so one finds the other.
pub(crate) struct Ranges<K: Key>(CachePadded<Registered<K>>);

struct Registered<K: Key> {
    /// The size of `trees`, so that writes skip their latch while no range is being read.
    count: AtomicUsize,
    /// The reads as they were asked for, and the joined ones. Only the second grows with a backlog, so
    /// a new scan registers in a small tree.
    trees: Latch<[Intervals<K>; 2]>,
}

/// A read that has passed a key, as it was at that moment.
pub(crate) struct Covering {
    pub(crate) reader: Arc<Record>,
    pub(crate) token: LoadToken,
    pub(crate) stage: Stage,
}

impl<K: Key> Ranges<K> {
    pub(crate) fn new() -> Self {
        Self(CachePadded::new(Registered {
            count: AtomicUsize::new(0),
            trees: Latch::new([Intervals::new(), Intervals::new()]),
        }))
    }

    fn len(&self) -> usize {
        self.0.count.load(Relaxed)
    }

    fn replace(&self, old: &[Arc<RangeRead<K>>], new: Option<&Arc<RangeRead<K>>>) {
        let mut trees = self.0.trees.lock();
        if let Some(read) = new {
            trees[usize::from(read.is_joined())].insert(Arc::clone(read));
        }
        for read in old {
            trees[usize::from(read.is_joined())].remove(read);
        }
        // A writer that skips the latch on seeing zero must still come after the reader.
        self.0
            .count
            .store(trees.iter().map(Intervals::len).sum(), Release);
    }

    /// The reads, other than `writer`'s own, that have passed `key` and may need an edge to it. Those
    /// that have yet to reach it are told to look again.
    pub(crate) fn covering(&self, key: &K, writer: &Record) -> Vec<Covering> {
        let mut found = Vec::new();
        if self.0.count.load(Acquire) == 0 {
            return found;
        }
        let mut visit = |read: &RangeRead<K>| {
            if writer.is(&read.reader) {
                return;
            }
            let mut covered = read.covered.lock();
            if covered.unread.contains(key) {
                covered.is_stale = true;
            } else {
                let (reader, token) = (Arc::clone(&read.reader), read.token());
                found.push(Covering {
                    reader,
                    token,
                    stage: covered.stage,
                });
            }
        };
        for tree in &*self.0.trees.lock() {
            tree.stab(key, writer, &mut visit);
        }
        found
    }
}

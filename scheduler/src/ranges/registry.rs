//! The ranges that transactions in the graph have read.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::RangeRead;
use super::ReadStage;
use super::intervals::Intervals;
use crate::Key;
use crate::precedence::Record;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::Latch;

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
    /// Its [number](RangeRead::number).
    pub(crate) number: u64,
    pub(crate) stage: ReadStage,
}

impl<K: Key> Ranges<K> {
    pub(crate) fn new() -> Self {
        Self(CachePadded::new(Registered {
            count: AtomicUsize::new(0),
            trees: Latch::new([Intervals::new(), Intervals::new()]),
        }))
    }

    pub(super) fn len(&self) -> usize {
        self.0.count.load(Relaxed)
    }

    pub(super) fn replace(&self, old: &[Arc<RangeRead<K>>], new: Option<&Arc<RangeRead<K>>>) {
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
                let (reader, number) = (Arc::clone(&read.reader), read.number());
                found.push(Covering {
                    reader,
                    number,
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

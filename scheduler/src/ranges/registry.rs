//! The ranges that transactions in the graph have read.

use std::sync::Arc;

use crossbeam_utils::CachePadded;

use super::RangeRead;
use super::ReadStage;
use super::intervals::{Intervals, Overlap};
use crate::Key;
use crate::precedence::Record;
use crate::sync::atomic::AtomicUsize;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::wait::Latch;

/// The range reads of all transactions.
///
/// A read is registered here before it looks in the ordered index, and a write looks here after it
/// has put its key in that index. The index's latches order the two, so at least one finds the
/// other. A `Scheduler`'s read gets the same effect by doing both with its whole index latched.
pub(crate) struct Ranges<K: Key>(CachePadded<Registered<K>>);

struct Registered<K: Key> {
    /// The number of reads in `trees`, so that writes can skip the latch while there are none.
    count: AtomicUsize,
    /// The reads as they were asked for, and the [joined](super::own) ones. Only the second tree
    /// grows with a backlog of retained commits, so a new scan registers in a small tree.
    trees: Latch<[Intervals<K>; 2]>,
}

/// A read that has passed a key, as [`Ranges::covering`] found it.
pub(crate) struct Covering {
    pub(crate) reader: Arc<Record>,
    /// The read's [number](RangeRead::number).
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

    /// Registers `new` and unregisters `old` under one latch, so that a write never sees the state
    /// in between.
    pub(super) fn replace(&self, old: &[Arc<RangeRead<K>>], new: Option<&Arc<RangeRead<K>>>) {
        let mut trees = self.0.trees.lock();
        if let Some(read) = new {
            trees[usize::from(read.is_joined())].insert(Arc::clone(read));
        }
        for read in old {
            trees[usize::from(read.is_joined())].remove(read);
        }
        // The store is `Release`: a writer that sees zero skips the latch, and must still come
        // after everything that the reader did.
        self.0
            .count
            .store(trees.iter().map(Intervals::len).sum(), Release);
    }

    /// The reads, other than `writer`'s own, that have passed `key` and may need an edge to
    /// `writer`. An insert also tells each scan that has yet to reach `key` to look in the index
    /// again.
    pub(crate) fn covering(&self, key: &K, writer: &Record, overlap: Overlap) -> Vec<Covering> {
        let mut found = Vec::new();
        if self.0.count.load(Acquire) == 0 {
            return found;
        }
        let mut visit = |read: &RangeRead<K>| {
            if writer.is(&read.reader) {
                return;
            }
            let mut covered = read.covered.lock();
            let has_passed = match overlap {
                Overlap::Insert => read.has_passed_or_warn(&covered, key),
                Overlap::Replace => read.has_passed(&covered, key),
            };
            if has_passed {
                covered.was_written_into = true;
                let (reader, number) = (Arc::clone(&read.reader), read.number());
                found.push(Covering {
                    reader,
                    number,
                    stage: covered.stage,
                });
            }
        };
        for tree in &mut *self.0.trees.lock() {
            tree.stab(key, (writer.id(), overlap), &mut visit);
        }
        found
    }
}

//! The scheduler's state, and clearing a transaction out of it.

use std::sync::Arc;

use super::entry::Entry;
use super::key_table::KeyTable;
use super::written_keys::WrittenKeys;
use crate::precedence::{Core, RecordHandle};
use crate::ranges::{RangeRead, Ranges};
use crate::txn::{FrontEnd, Workspace};
use crate::{Key, Options, txn};

/// The scheduler's state.
pub(crate) struct Keys<K: Key> {
    pub(super) core: Core,
    pub(super) table: KeyTable<K>,
    pub(super) written: WrittenKeys<K>,
    pub(super) ranges: Ranges<K>,
}

pub(crate) struct Footprint<K> {
    /// Each key with its hash.
    pub(super) keys: Vec<(u64, K)>,
    pub(super) ranges: Vec<Arc<RangeRead<K>>>,
    /// Whether some of `keys` were only waited for.
    has_waited: bool,
    /// Its places in queues. Between calls it has some only after a panic.
    pub(super) tickets: usize,
}

impl<K> Default for Footprint<K> {
    fn default() -> Self {
        Self {
            keys: Vec::new(),
            ranges: Vec::new(),
            has_waited: false,
            tickets: 0,
        }
    }
}

impl<K: Eq> Footprint<K> {
    pub(super) fn note_wait(&mut self, key: (u64, K)) {
        // A call that is repeated lists its key once.
        if !self.has_waited || self.keys.last() != Some(&key) {
            self.keys.push(key);
        }
        self.has_waited = true;
    }
}

pub(super) type Caller<K> = Workspace<Keys<K>>;

impl<K: Key> Keys<K> {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            core: Core::new(options),
            table: KeyTable::new(),
            written: WrittenKeys::new(),
            ranges: Ranges::new(),
        }
    }

    pub(super) fn tracked_keys(&self) -> usize {
        let mut count = 0;
        self.table.for_each(|_, _| count += 1);
        count
    }

    /// Takes a key out of the ordered set, unless it has been written again meanwhile.
    #[inline(never)]
    fn unlist(&self, hash: u64, key: &K) {
        let mut written = self.written.latch(hash);
        if written.contains(key) && !self.table.with(hash, key, |entry| entry.concerns_ranges()) {
            written.remove(key);
        }
    }
}

impl<K: Key> FrontEnd for Keys<K> {
    type Footprint = Footprint<K>;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn release(&self, record: &mut RecordHandle, footprint: &mut Footprint<K>) {
        while let Some((hash, key)) = footprint.keys.pop() {
            if footprint.tickets > 0 {
                (self.table).with(hash, &key, |entry| entry.contended().queue.forget(record));
            }
            let may_be_listed = |entry: &Entry| self.written.in_use() && !entry.concerns_ranges();
            // A lone access is not in the ordered set, but an earlier wait may have left its key there.
            let if_lone = footprint.has_waited && self.written.in_use();
            if (self.table.remove((hash, &key), record, may_be_listed)).unwrap_or(if_lone) {
                self.unlist(hash, &key);
            }
        }
        (footprint.has_waited, footprint.tickets) = (false, 0);
        txn::trim(&mut footprint.keys);
        self.ranges.release(&mut footprint.ranges);
    }
}

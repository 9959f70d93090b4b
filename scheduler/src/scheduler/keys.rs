//! The scheduler's state, and clearing a transaction out of it.

use super::entry::Entry;
use super::key_table::KeyTable;
use super::stamps::{ExpectedStamps, Stamps};
use super::written_keys::WrittenKeys;
use crate::precedence::{Added, Core, KeyId, Record, RecordHandle, Stamp, TouchedKeys};
use crate::ranges::{OwnRanges, Ranges};
use crate::txn::{FrontEnd, Workspace};
use crate::{Key, Options, txn};

/// A share of a key's entry in a bucket that has room to grow, of what it keeps for a retained writer,
/// and of its place among the written keys.
const ENTRY_OVERHEAD: usize = 300;

/// The scheduler's state.
pub(crate) struct Keys<K: Key> {
    pub(super) core: Core,
    pub(super) table: KeyTable<K>,
    pub(super) written: WrittenKeys<K>,
    pub(super) ranges: Ranges<K>,
    pub(super) expected_stamps: ExpectedStamps,
}

pub(crate) struct Footprint<K> {
    /// Each key with its hash.
    pub(super) keys: Vec<(u64, K)>,
    pub(super) ranges: OwnRanges<K>,
    /// Whether some of `keys` were only waited for.
    has_waited: bool,
    /// The write on which it has failed, if any.
    pub(super) failed_write: Option<KeyId>,
}

impl<K> Default for Footprint<K> {
    fn default() -> Self {
        Self {
            keys: Vec::new(),
            ranges: OwnRanges::default(),
            has_waited: false,
            failed_write: None,
        }
    }
}

impl<K: Key> Footprint<K> {
    pub(super) fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.ranges.is_empty()
    }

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
            table: KeyTable::new(options),
            written: WrittenKeys::new(options),
            ranges: Ranges::new(),
            expected_stamps: ExpectedStamps::default(),
        }
    }

    pub(super) fn tracked_keys(&self) -> usize {
        self.core.freeing.join();
        let mut count = 0;
        self.table.for_each(|_, _| count += 1);
        count + self.stamped_keys()
    }

    /// Brings a key's place in the ordered set up to date.
    #[inline(never)]
    fn relist(&self, hash: u64, key: &K) {
        let mut written = self.written.latch(hash);
        written.set(key, self.table.with(hash, key, Entry::writers));
    }
}

impl<K: Key> FrontEnd for Keys<K> {
    type Footprint = Footprint<K>;
    type Stamps = Stamps<K>;

    const READS_CAN_WAIT: bool = false;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    fn touched(&self, record: &Record, footprint: &Footprint<K>) -> TouchedKeys {
        let is_written = |key: &KeyId| self.table.may_have_written(key.0, record);
        let keys = footprint.keys.iter().map(|&(hash, _)| KeyId(hash));
        let (mut written, read): (Vec<_>, _) = keys.partition(is_written);
        written.extend(footprint.failed_write);
        TouchedKeys { read, written }
    }

    fn note_retained(&self, _: &Record, footprint: &mut Footprint<K>) {
        footprint.ranges.close(&self.ranges);
        if self.written.in_use() {
            (footprint.keys.iter()).for_each(|(hash, key)| self.relist(*hash, key));
        }
    }

    fn take_retained(footprint: &mut Footprint<K>) -> (Footprint<K>, usize) {
        let retained = Footprint {
            keys: txn::take_exact(&mut footprint.keys),
            ranges: footprint.ranges.take(),
            ..*footprint
        };
        let bytes =
            retained.keys.len() * (4 * size_of::<K>() + ENTRY_OVERHEAD) + retained.ranges.bytes();
        (retained, bytes)
    }

    #[inline(always)]
    fn release(
        &self,
        record: &mut RecordHandle,
        footprint: &mut Footprint<K>,
        stamp: Stamp,
    ) -> Added {
        let mut added = Added::Kept;
        while let Some((hash, key)) = footprint.keys.pop() {
            let leave_stamp = (stamp != Stamp::NONE).then_some(|held: &K, mode| {
                // A lone access may be to another key of the bucket, if it only waited for this one.
                let hash = match footprint.has_waited {
                    true => self.table.hash(held),
                    false => hash,
                };
                added = added.max(self.stamp_key((hash, held), mode, stamp));
            });
            // A lone access is not in the ordered set, but an earlier wait may have left its key there.
            let was_lone = self.table.remove((hash, &key), record, leave_stamp);
            if (!was_lone || footprint.has_waited) && self.written.in_use() {
                self.relist(hash, &key);
            }
        }
        (footprint.has_waited, footprint.failed_write) = (false, None);
        txn::trim(&mut footprint.keys);
        if stamp != Stamp::NONE && !footprint.ranges.is_empty() {
            (footprint.ranges).release_stamping(&self.ranges, |span| {
                added = added.max(self.stamp_range(span, stamp))
            });
        }
        footprint.ranges.release(&self.ranges);
        added
    }

    fn sweep(&self, stamps: &mut Stamps<K>) {
        self.expected_stamps.learn_from(stamps);
        stamps.clear();
    }
}

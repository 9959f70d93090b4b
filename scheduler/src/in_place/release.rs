//! Clearing a transaction out of the scheduler's keys.

use std::sync::Arc;

use super::entry::Entry;
use super::key_stamps::KeyStamps;
use super::state::{Footprint, InPlace};
use crate::Key;
use crate::buffers;
use crate::cycle::key_text;
use crate::precedence::{Added, Core, Record, Stamp};
use crate::progress::{KeyId, TouchedKeys};
use crate::retention::{Releasing, Retention};
use crate::tuning::KEY_ENTRY_BYTES;
use crate::txn::Protocol;
use crate::wait::Timer;

impl<K: Key> InPlace<K> {
    /// The entries in the key table plus the stamped keys, counted after any freeing in the
    /// background has finished.
    pub(crate) fn tracked_keys(&self) -> usize {
        self.retention.freeing.join();
        let mut count = 0;
        self.table.for_each(|_, _| count += 1);
        count + self.stamped_keys()
    }

    /// Brings a key's entry among the [written keys](super::written_keys) up to date.
    #[inline(never)]
    fn relist(&self, hash: u64, key: &K) {
        let mut written = self.written.latch(hash);
        written.set(key, self.table.with(hash, key, Entry::writers));
    }
}

impl<K: Key> Protocol for InPlace<K> {
    const READS_CAN_WAIT: bool = false;
    const HAS_SNAPSHOTS: bool = false;

    fn timer(&self) -> &Timer {
        &self.timer
    }

    fn touched(&self, record: &Record, footprint: &Footprint<K>) -> TouchedKeys {
        let is_written = |key: &KeyId| self.table.may_have_written(key.0, record);
        let keys = footprint.keys.iter().map(|&(hash, _)| KeyId(hash));
        let (mut written, read): (Vec<_>, _) = keys.partition(is_written);
        written.extend(footprint.failed_write);
        TouchedKeys { read, written }
    }

    fn ranges_written_into(footprint: &Footprint<K>) -> Vec<String> {
        let mut names = Vec::new();
        (footprint.ranges).name_written_into(&mut |range| names.push(key_text(range)));
        names
    }
}

impl<K: Key> Releasing for InPlace<K> {
    type Footprint = Footprint<K>;
    type Stamps = KeyStamps<K>;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn retention(&self) -> &Retention {
        &self.retention
    }

    fn note_retained(&self, footprint: &mut Footprint<K>) {
        footprint.ranges.close(&self.ranges);
        // The commit has ticked by now. Tag its written keys with that tick, so that range reads
        // that begin later can skip them.
        if self.written.in_use() {
            (footprint.keys.iter()).for_each(|(hash, key)| self.relist(*hash, key));
        }
    }

    fn take_retained(footprint: &mut Footprint<K>) -> (Footprint<K>, usize) {
        let retained = Footprint {
            keys: buffers::take_exact(&mut footprint.keys),
            ranges: footprint.ranges.take(),
            ..*footprint
        };
        let bytes =
            retained.keys.len() * (4 * size_of::<K>() + KEY_ENTRY_BYTES) + retained.ranges.bytes();
        (retained, bytes)
    }

    #[inline(always)]
    fn release(&self, record: &Arc<Record>, footprint: &mut Footprint<K>, stamp: Stamp) -> Added {
        let mut added = Added::Kept;
        while let Some((hash, key)) = footprint.keys.pop() {
            let leave_stamp = (stamp != Stamp::NONE).then_some(|held: &K, mode| {
                // If the transaction only waited for `key`, then `held` may be another key of the
                // same bucket, with another hash.
                let hash = match footprint.has_waited {
                    true => self.table.hash(held),
                    false => hash,
                };
                added = added.max(self.stamp_key((hash, held), mode, stamp));
            });
            // A lone access is never among the written keys, but an earlier wait may have left its
            // key there.
            let was_lone = self.table.remove((hash, &key), record, leave_stamp);
            if (!was_lone || footprint.has_waited) && self.written.in_use() {
                self.relist(hash, &key);
            }
        }
        (footprint.has_waited, footprint.failed_write) = (false, None);
        buffers::trim(&mut footprint.keys);
        if stamp != Stamp::NONE && !footprint.ranges.is_empty() {
            (footprint.ranges).release_stamping(&self.ranges, |span| {
                added = added.max(self.stamp_range(span, stamp))
            });
        }
        footprint.ranges.release(&self.ranges);
        added
    }

    fn sweep(&self, stamps: &mut KeyStamps<K>) {
        self.expected_stamps.learn_from(stamps);
        stamps.clear();
    }
}

//! The protocol's shared state, and what one transaction has touched.

use super::key_stamps::ExpectedStamps;
use super::key_table::KeyTable;
use super::written_keys::WrittenKeys;
use crate::precedence::Core;
use crate::progress::KeyId;
use crate::ranges::{OwnRanges, Ranges};
use crate::retention::Retention;
use crate::txn::Workspace;
use crate::wait::Timer;
use crate::{Key, Options};

/// The state that all the transactions of one `Scheduler` share.
pub(crate) struct InPlace<K: Key> {
    pub(super) core: Core,
    pub(super) retention: Retention,
    pub(super) timer: Timer,
    pub(super) table: KeyTable<K>,
    pub(super) written: WrittenKeys<K>,
    pub(super) ranges: Ranges<K>,
    pub(super) expected_stamps: ExpectedStamps,
}

pub(crate) struct Footprint<K> {
    /// The keys to release, each with its hash.
    pub(super) keys: Vec<(u64, K)>,
    pub(super) ranges: OwnRanges<K>,
    /// True if some of `keys` may only have been waited for, and never granted.
    pub(super) has_waited: bool,
    /// The key of a write that failed with a retryable error. The next attempt is expected to write
    /// it too.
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

    /// Adds a key that the transaction waits for, so that the release clears what the wait leaves
    /// in its entry.
    pub(super) fn note_wait(&mut self, key: (u64, K)) {
        // An engine may repeat a refused call many times, and that must add the key only once.
        if !self.has_waited || self.keys.last() != Some(&key) {
            self.keys.push(key);
        }
        self.has_waited = true;
    }
}

pub(crate) type Caller<K> = Workspace<InPlace<K>>;

impl<K: Key> InPlace<K> {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            core: Core::new(options),
            retention: Retention::new(options),
            timer: Timer::default(),
            table: KeyTable::new(options),
            written: WrittenKeys::new(options),
            ranges: Ranges::new(),
            expected_stamps: ExpectedStamps::default(),
        }
    }
}

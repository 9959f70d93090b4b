//! The scheduler's state, and what one transaction has touched.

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

/// The scheduler's state.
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
    /// Each key with its hash.
    pub(super) keys: Vec<(u64, K)>,
    pub(super) ranges: OwnRanges<K>,
    /// Whether some of `keys` were only waited for.
    pub(super) has_waited: bool,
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

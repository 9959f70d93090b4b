//! A cell's key, and its state in the store's indexes.

use std::fmt;

use crate::sync::atomic::AtomicU32;
use crate::sync::atomic::Ordering::Relaxed;

pub(crate) struct IndexedKey<K> {
    pub(crate) key: K,
    pub(super) slot: Slot,
    /// The [`Flag`]s, and above them a count of pins.
    state: AtomicU32,
}

/// One pin in `state`: the first bit above the flags.
const PIN: u32 = 16;

/// Which indexes a cell is in, and whether scans have read it. The flags change only under the
/// cell's latch.
#[derive(Clone, Copy)]
pub(super) enum Flag {
    /// The cell is in the ordered index.
    Ordered = 1,
    /// The cell is among the [tombstones](super::scan_index).
    Tombstone = 2,
    /// The cell has been taken out of every index for good.
    Retired = 4,
    /// A scan has read the newest version, and [left no other trace in the
    /// cell](crate::mvcc::Caller::read_passed).
    Scanned = 8,
}

/// The low half of a key's hash, which places it in its shard's table. Each cell stores its own, so
/// that resizing the table does not call the user's `Hash`, where a panic would lose cells.
#[derive(Clone, Copy)]
pub(super) struct Slot(pub(super) u32);

impl Slot {
    /// The hash to give the table. The slot fills both halves, because the table takes a bucket
    /// from the low bits and a tag from the high ones.
    #[inline]
    pub(super) fn hash(self) -> u64 {
        u64::from(self.0) * 0x1_0000_0001
    }
}

impl<K> IndexedKey<K> {
    pub(super) fn new(key: K, slot: Slot) -> Self {
        let state = AtomicU32::new(0);
        Self { key, slot, state }
    }

    /// Keeps the cell from being retired. Call this under the hash shard's latch or the cell's.
    /// Either will do, because retiring holds both.
    #[inline]
    pub(super) fn pin(&self) {
        // A transaction holds at most one pin on a cell, so memory should run out before the count
        // does.
        assert!(
            self.state.fetch_add(PIN, Relaxed) < u32::MAX / 2,
            "too many transactions on one key"
        );
    }

    #[inline]
    pub(super) fn unpin(&self) {
        self.state.fetch_sub(PIN, Relaxed);
    }

    #[inline]
    pub(super) fn is_pinned(&self) -> bool {
        self.state.load(Relaxed) >= PIN
    }

    #[inline]
    pub(super) fn has(&self, flag: Flag) -> bool {
        self.state.load(Relaxed) & flag as u32 != 0
    }

    #[inline]
    pub(super) fn set(&self, flag: Flag) {
        self.state.fetch_or(flag as u32, Relaxed);
    }

    #[inline]
    pub(super) fn clear(&self, flag: Flag) {
        self.state.fetch_and(!(flag as u32), Relaxed);
    }

    /// Tells this cell from every other that exists at the same time.
    pub(super) fn address(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl<K: fmt::Debug> fmt::Debug for IndexedKey<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key.fmt(f)
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;

    #[test]
    #[should_panic = "too many transactions"]
    fn pins_stop_before_they_wrap() {
        let listing = IndexedKey::new((), Slot(0));
        listing.state.store(1 << 31, Relaxed);
        listing.pin();
    }
}

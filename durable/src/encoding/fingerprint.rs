//! Comparing values that have no `Eq`.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

/// A hash of all that a value tells serde, with the names of its types and the widths of its numbers. It is how a value
/// is compared with the copy that is read back, and is never stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    #[inline]
    pub(super) fn of(parts: impl Hash) -> Self {
        Self(FixedState::default().hash_one(parts))
    }

    /// Adds an item of a list or a map. The order does not count, because it differs between two equal hash sets.
    #[inline]
    pub(super) fn add(&mut self, item: Self) {
        self.0 = self.0.wrapping_add(item.0);
    }
}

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

    /// Of a string or of bytes. Their order does not count either, because a type may write a hash set as one string.
    #[inline]
    pub(super) fn of_letters(kind: &str, bytes: &[u8]) -> Self {
        let sum_of_powers = |power| {
            let powers = bytes.iter().map(|&byte| u32::from(byte).pow(power));
            powers.fold(0, u32::wrapping_add)
        };
        Self::of((kind, bytes.len(), [1, 2, 3].map(sum_of_powers)))
    }

    /// Adds an item of a list or a map. The order does not count, because it differs between two equal hash sets.
    #[inline]
    pub(super) fn add(&mut self, item: Self) {
        self.0 = self.0.wrapping_add(item.0);
    }
}

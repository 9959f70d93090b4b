//! Comparing values that have no `Eq`.

use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;

/// A hash of all that a value tells serde, with the names of its types and the widths of its
/// numbers. It is how a value is compared with the copy that is read back, and is never stored.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Fingerprint(u64);

impl Fingerprint {
    #[inline]
    pub(super) fn of(parts: impl Hash) -> Self {
        Self(FixedState::default().hash_one(parts))
    }

    /// Of a string or of bytes. Their order does not count either, because a type may write a hash
    /// set as one string.
    #[inline]
    pub(super) fn of_letters(kind: &str, bytes: &[u8]) -> Self {
        let mut sums_of_powers = [0_u32; 3];
        for byte in bytes.iter().map(|&byte| u32::from(byte)) {
            let [first, second, third] = &mut sums_of_powers;
            *first = first.wrapping_add(byte);
            *second = second.wrapping_add(byte * byte);
            *third = third.wrapping_add(byte * byte * byte);
        }
        Self::of((kind, bytes.len(), sums_of_powers))
    }

    /// Adds an item of a list or a map. The order does not count, because it differs between two
    /// equal hash sets.
    #[inline]
    pub(super) fn add(&mut self, item: Self) {
        self.0 = self.0.wrapping_add(item.0);
    }
}

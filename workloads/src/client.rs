//! What tells one client of a workload from the others.

use rand::SeedableRng;

/// A generator whose output is the same on every platform.
pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;

/// Identifies one of `count` clients that run together, and seeds its random input.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ClientSlot {
    pub(crate) index: usize,
    pub(crate) count: usize,
    seed: u64,
}

impl ClientSlot {
    pub(crate) fn all(count: usize, seed: u64) -> impl Iterator<Item = Self> {
        (0..count).map(move |index| Self { index, count, seed })
    }

    pub(crate) fn random(self) -> Random {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let stream = (self.index as u64 + 1).wrapping_mul(GOLDEN_RATIO);
        Random::seed_from_u64(self.seed ^ stream.rotate_left(32))
    }
}

/// How a client's transactions are counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Committer,
    /// Runs long scans, which are counted apart.
    Scanner,
}

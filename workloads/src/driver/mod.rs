//! Running workloads on real threads, and measuring them.

mod compare;
mod round;
mod scripted;

use rand::SeedableRng;

pub use compare::{Contender, Measurement, Scans, compare};
pub(crate) use round::Pacer;
pub(crate) use scripted::Scripted;

use crate::{Error, Violation};

/// A generator whose output is the same on every platform.
pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;

/// One client's place among those that run together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat {
    pub(crate) index: usize,
    pub(crate) count: usize,
    seed: u64,
}

impl Seat {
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

/// A workload loaded into an engine.
pub(crate) trait Trial: Sync {
    /// Runs one client's transactions through [`Pacer::drive`].
    fn work(&self, seat: Seat, pacer: &mut Pacer<'_>) -> Result<(), Error>;

    /// Untimed housekeeping between rounds.
    fn tidy(&mut self) -> Result<(), Error>;

    /// Checks the workload's invariants, while no client runs.
    fn verify(&self) -> Result<Option<Violation>, Error>;
}

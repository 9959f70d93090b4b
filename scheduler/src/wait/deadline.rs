//! When a wait gives up.

use std::time::{Duration, Instant};

use crate::MODELLED;

/// When a wait gives up. Deadlines compare from the earliest to the latest, so `min` picks the
/// sooner.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deadline {
    /// The call does not wait at all.
    Now,
    At(Instant),
    Never,
}

impl Deadline {
    /// The deadline that is `longest` from now, or `Never` if an `Instant` cannot hold that.
    pub(crate) fn after(longest: Duration) -> Self {
        (Instant::now().checked_add(longest)).map_or(Self::Never, Self::At)
    }

    pub(crate) fn has_passed(self) -> bool {
        match self {
            Self::Now => true,
            // A model checker has no clock. There a deadline passes only in the wait itself.
            Self::At(deadline) => !MODELLED && Instant::now() >= deadline,
            Self::Never => false,
        }
    }
}

//! When a wait gives up.

use std::time::{Duration, Instant};

use crate::MODELLED;

/// Ordered from the earliest to the latest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Deadline {
    /// The call does not wait at all.
    Now,
    At(Instant),
    Never,
}

impl Deadline {
    pub(crate) fn after(longest: Duration) -> Self {
        (Instant::now().checked_add(longest)).map_or(Self::Never, Self::At)
    }

    pub(crate) fn has_passed(self) -> bool {
        match self {
            Self::Now => true,
            // A model has no time. There, only parking times out.
            Self::At(deadline) => !MODELLED && Instant::now() >= deadline,
            Self::Never => false,
        }
    }
}

//! The time by which pauses are measured. Tests count work in its place.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::sync::MODELLED;

pub(in crate::graph) trait Clock {
    /// The time since some fixed moment. It never falls.
    fn now(&self) -> Duration;
}

#[derive(Default)]
pub(in crate::graph) struct SystemClock;

impl Clock for SystemClock {
    fn now(&self) -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        // A model checker replays executions, so its time stands still.
        if MODELLED {
            Duration::ZERO
        } else {
            START.elapsed()
        }
    }
}

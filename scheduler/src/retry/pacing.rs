//! When the retry helper begins its next attempt.

use std::time::{Duration, Instant};

use super::gate::{Gate, Turn};
use super::is_enclosed;
use crate::precedence::Core;
use crate::{MODELLED, stalls, sync};

/// Failures after which a transaction asks for priority.
const STARVING: u32 = if MODELLED { 1 } else { 6 };

/// A transaction that keeps failing with priority is losing to callers that do not use the helper.
/// After this many tries it lets the others through once.
const TRIES_A_TURN: u32 = 16;

pub(super) struct Pacing<'c> {
    core: &'c Core,
    failures: u32,
    turn: Option<Turn<'c>>,
    /// When the last attempt began, once there has been a failure.
    began: Option<Instant>,
    longest_attempt: Duration,
}

impl<'c> Pacing<'c> {
    #[inline]
    pub(super) fn new(core: &'c Core) -> Self {
        Self {
            core,
            failures: 0,
            turn: None,
            began: None,
            longest_attempt: Duration::ZERO,
        }
    }

    #[inline(always)]
    pub(super) fn before_attempt(&mut self) {
        if self.failures == 0 && !stalls::any(self.core) && !self.core.gate.is_closed() {
            return;
        }
        self.hold_back();
    }

    #[cold]
    fn hold_back(&mut self) {
        // Inside another attempt on this thread, whatever this would wait for may be waiting for it.
        if is_enclosed(self.core.id) || (self.turn.is_none() && self.core.gate.is_held_here()) {
            return;
        }
        if self.failures >= STARVING {
            let length = Gate::TURN + 4 * self.longest_attempt;
            self.core.gate.take_turn(&mut self.turn, length);
        } else {
            stalls::give_way(self.core);
            self.core.gate.pass();
        }
        self.began = (self.failures > 0).then(Instant::now);
    }

    #[cold]
    pub(super) fn after_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
        if let Some(began) = self.began {
            self.longest_attempt = self.longest_attempt.max(began.elapsed());
        }
        if self.failures.is_multiple_of(TRIES_A_TURN) {
            self.turn = None;
        }
        // The winner of a conflict is usually still running. Give it time to finish.
        match self.failures {
            _ if MODELLED => sync::yield_now(),
            tries @ ..=3 => (0..8 << tries).for_each(|_| sync::spin_loop()),
            4..=6 => sync::yield_now(),
            tries => sync::sleep(Duration::from_micros(1 << tries.min(10))),
        }
    }
}

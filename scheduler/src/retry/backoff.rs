//! When the retry helper begins its next attempt.

use std::time::{Duration, Instant};

use crate::precedence::Core;
use crate::txn::is_in_closure_of;
use crate::wait::{Gate, Turn, stalls};
use crate::{MODELLED, sync};

/// Failures after which a transaction asks for priority.
const STARVING: u32 = if MODELLED { 1 } else { 6 };

/// A transaction that keeps failing with priority is losing to callers that do not use the helper.
/// After this many tries it lets the others through once.
const TRIES_A_TURN: u32 = 16;

/// Empty until an attempt fails or has to hold back.
#[derive(Default)]
pub(super) struct Pacing<'c>(Option<Backoff<'c>>);

#[derive(Default)]
struct Backoff<'c> {
    failures: u32,
    turn: Option<Turn<'c>>,
    /// When the last attempt began, once there has been a failure.
    began: Option<Instant>,
    longest_attempt: Duration,
}

impl<'c> Pacing<'c> {
    #[inline(always)]
    pub(super) fn before_attempt(&mut self, core: &'c Core) {
        if self.0.is_some()
            || stalls::any(core.retained(), core.suspect_backlog)
            || core.gate.is_closed()
        {
            self.0.get_or_insert_default().hold_back(core);
        }
    }

    pub(super) fn after_failure(&mut self) {
        self.0.get_or_insert_default().back_off();
    }
}

impl<'c> Backoff<'c> {
    #[cold]
    fn hold_back(&mut self, core: &'c Core) {
        // Inside another attempt on this thread, whatever this would wait for may be waiting for it.
        if is_in_closure_of(core.id) || (self.turn.is_none() && core.gate.is_held_here()) {
            return;
        }
        if self.failures >= STARVING {
            let length = Gate::TURN + 4 * self.longest_attempt;
            core.gate.take_turn(&mut self.turn, length);
        } else {
            stalls::give_way(|| core.retained(), core.suspect_backlog);
            core.gate.pass();
        }
        self.began = (self.failures > 0).then(Instant::now);
    }

    #[cold]
    fn back_off(&mut self) {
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

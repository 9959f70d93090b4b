//! How many rounds a comparison has, and how long they are.

use std::time::Duration;

use super::client_loop::{Plan, RoundResult};
use crate::rounds::rounds;

const WARM_UP: Duration = Duration::from_millis(20);

/// Long enough for a starving transaction to show, which can take a second.
const THINKING_ROUND: Duration = Duration::from_secs(2);

/// More time makes the rounds longer. Clients that are stuck on their hardest transactions pile up
/// for many seconds, so a short round flatters an engine that lets them starve.
const MOST_THINKING_ROUNDS: u32 = 3;

/// Only whole transactions are counted, so a round must have room for several in a row.
const MIN_TRANSACTIONS_A_ROUND: u32 = 10;

/// A round's length, divided by the ramp-up before it.
const ROUND_PER_RAMP_UP: u32 = 8;

/// The rounds of a comparison. They are the same for every contender.
pub(super) struct Schedule {
    pub(super) rounds: u32,
    length: Duration,
    thinking: bool,
}

impl Schedule {
    /// Divides `time`. If clients think, a short `time` gives fewer rounds, not shorter ones.
    pub(super) fn new(time: Duration, thinking: bool) -> Self {
        let rounds = match thinking {
            true => (time.div_duration_f64(THINKING_ROUND) as u32).clamp(1, MOST_THINKING_ROUNDS),
            false => rounds(time),
        };
        Self {
            rounds,
            length: time / rounds,
            thinking,
        }
    }

    pub(super) fn warm_up(&self, threads: usize) -> Plan {
        Plan::new(threads, self.length.min(WARM_UP))
    }

    /// Lengthens the rounds if a warm-up shows that they are too short for its transactions.
    pub(super) fn fit(&mut self, warm_up: &RoundResult) {
        if self.thinking {
            let fastest = Duration::from_nanos(warm_up.latency.min());
            self.length = self.length.max(fastest * MIN_TRANSACTIONS_A_ROUND);
        }
    }

    pub(super) fn round(&self, threads: usize, stride: u64) -> Plan {
        let plan = Plan::new(threads, self.length);
        match self.thinking {
            true => Plan {
                ramp_up: Some(self.length / ROUND_PER_RAMP_UP),
                ..plan
            },
            false => Plan { stride, ..plan },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thinking_clients_get_long_rounds() {
        let divided = |millis, thinking| {
            let schedule = Schedule::new(Duration::from_millis(millis), thinking);
            (schedule.rounds, schedule.length.as_millis())
        };
        assert_eq!(divided(6000, false), (60, 100));
        assert_eq!(divided(6000, true), (3, 2000));
        assert_eq!(divided(30_000, true), (3, 10_000));
        assert_eq!(divided(3000, true), (1, 3000));
        assert_eq!(divided(500, true), (1, 500));
    }
}

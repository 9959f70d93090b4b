//! Pauses that last for a number of other clients' commits. Unlike a sleep, such a pause makes a client
//! as slow on a loaded machine as on an idle one.

use std::sync::{Condvar, Mutex};
use std::time::Duration;

/// A pause also ends when nobody has committed for this long, since the others may be waiting for the client
/// that pauses.
const STALL: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(crate) struct Pace {
    state: Mutex<State>,
    /// Notified when `commits` reaches the goal of a pause.
    pause_is_due: Condvar,
    pause_has_ended: Condvar,
}

#[derive(Default)]
struct State {
    commits: u64,
    /// For each client in a pause, the value of `commits` that ends it.
    goals: Vec<u64>,
}

impl State {
    fn has_due_pause(&self) -> bool {
        self.goals.iter().any(|&goal| goal <= self.commits)
    }
}

impl Pace {
    pub(crate) fn pause(&self, commits: u64) {
        let mut state = self.state.lock().unwrap();
        let goal = state.commits + commits;
        state.goals.push(goal);
        while state.commits < goal {
            let before = state.commits;
            let (woken, wait) = self.pause_is_due.wait_timeout(state, STALL).unwrap();
            state = woken;
            if wait.timed_out() && state.commits == before {
                break;
            }
        }
        let own = state.goals.iter().position(|&other| other == goal);
        state.goals.swap_remove(own.unwrap());
        self.pause_has_ended.notify_all();
    }

    /// Counts a commit. If that ends a pause, waits until the paused client has woken. Otherwise a fast client
    /// could keep its core, and make all the commits of a round before the slow ones run again.
    pub(crate) fn note_commit(&self) {
        let mut state = self.state.lock().unwrap();
        state.commits += 1;
        if state.has_due_pause() {
            self.pause_is_due.notify_all();
            let waited = (self.pause_has_ended).wait_while(state, |state| state.has_due_pause());
            drop(waited.unwrap());
        }
    }
}

//! Letting a clock vertex stand for commits changes no read and no abort.

mod exhaustive;
mod planted;
mod random;
mod vanished_paths;

use sgt_scheduler::Isolation::StrictSerializable;

use crate::checkers::check;
use crate::checkers::store_oracle::Oracle;
use crate::support::Key;
use crate::support::driver::{History, Setup};
use crate::support::front_end::FrontEnd;
use crate::support::op::Op;

/// What happens before a schedule's first turn. Overwriting an open transaction's read starts the clock, so that
/// commits are contracted from the first one on.
#[derive(Clone, Copy, Debug)]
enum Prelude {
    None,
    /// The read is the first program's, which then takes its turns.
    Participant,
    /// The read is that of one more transaction, which ends after the last turn.
    Bystander,
}

impl Prelude {
    const ALL: [Self; 3] = [Self::None, Self::Participant, Self::Bystander];

    /// Overwrites a read of `key`, and then runs the schedule.
    fn play(self, setup: &Setup, key: Key, programs: &[Vec<Op>], turns: &[usize]) -> History {
        let mut programs = programs.to_vec();
        let reader = match self {
            Self::None => return setup.interleave(&programs, turns),
            Self::Participant => 0,
            Self::Bystander => {
                programs.push(vec![Op::Commit]);
                programs.len() - 1
            }
        };
        programs[reader].insert(0, Op::Get(key));
        let writer = programs.len();
        programs.push(vec![Op::Put(key, 1000), Op::Commit]);
        setup.interleave(&programs, &[&[reader, writer, writer], turns].concat())
    }
}

/// Panics unless `history` is what its front end's oracle gives. `check` applies the scheduler's.
#[track_caller]
fn compare(history: &History) {
    check(history);
    if history.setup.front_end != FrontEnd::Scheduler {
        let oracle = Oracle::new(history.setup.isolation == StrictSerializable);
        if let Err(difference) = oracle.agrees_while_exact(history) {
            panic!("{difference}\n{history}");
        }
    }
}

//! Judges of a recorded history. They share no code with the library.
//!
//! `digest` and `replay` ask whether the history is serializable, and `cycles` whether each reported
//! cycle is real. The two oracles ask more: whether every call did exactly what its protocol says,
//! so that a needless abort fails too. [`check`] applies all but `store_oracle`, which has rules
//! only for reads, whole scans, puts and deletes on one thread.

mod cycles;
mod digest;
mod replay;
pub mod scheduler_oracle;
pub mod store_oracle;
mod verdict;

use sgt_scheduler::Error;

use self::verdict::Verdict;
use crate::support::driver::History;
use crate::support::front_end::FrontEnd;
use crate::support::op::Op;

/// Panics unless `history` keeps every promise of its front end.
#[track_caller]
pub fn check(history: &History) {
    if let Err(fault) = judge(history) {
        panic!("{fault}\n{history}");
    }
}

pub fn judge(history: &History) -> Verdict {
    let txns = digest::of(history)?;
    replay::committed(history, &txns)?;
    replay::aborted(history, &txns)?;
    if history.setup.front_end != FrontEnd::Scheduler {
        only_updates_fail(history)?;
        cycles::are_real(history, &txns)
    } else if history.threaded || history.setup.limit.is_some() {
        Ok(())
    } else {
        scheduler_oracle::agrees(history)
    }
}

fn only_updates_fail(history: &History) -> Verdict {
    for step in &history.steps {
        match (step.op, &step.outcome) {
            (_, Ok(_) | Err(Error::Refused { .. }))
            | (Op::Claim(_), Err(Error::WouldBlock { .. }))
            | (Op::Claim(_) | Op::Commit, Err(Error::Conflict(_))) => {}
            (_, Err(Error::Expired { .. })) if history.setup.limit.is_some() => {}
            _ => return Err(format!("a call failed that never may: {step:?}")),
        }
    }
    Ok(())
}

//! Judges of a recorded history. They share no code with the library.

mod cycles;
mod digest;
pub mod oracle;
mod replay;

use sgt_scheduler::{Edge, Error};

use crate::support::Key;
use crate::support::db::FrontEnd;
use crate::support::driver::History;
use crate::support::op::Op;

/// `Err` says what is wrong with the history.
type Verdict = Result<(), String>;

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
        oracle::agrees(history)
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

/// The STM's variables are labelled with their keys, and labels print in quotes.
fn key_of(edge: &Edge) -> Option<Key> {
    let in_any_table = |letter: char| !letter.is_ascii_digit();
    edge.key()?.trim_matches(in_any_table).parse().ok()
}

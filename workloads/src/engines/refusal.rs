//! Carrying an `sgt` error past a workload, which knows only [`Stop`].

use sgt_scheduler::Error;

use crate::engine::{Attempt, Stop};

/// The error behind the last [`Stop::Conflict`].
#[derive(Default)]
pub(crate) struct Refusal(Option<Error>);

impl Refusal {
    #[inline]
    pub(crate) fn note<T>(&mut self, result: Result<T, Error>) -> Attempt<T> {
        result.map_err(|error| self.keep(error))
    }

    #[cold]
    fn keep(&mut self, error: Error) -> Stop {
        if matches!(error, Error::WouldBlock { .. }) {
            return Stop::Blocked;
        }
        self.0 = Some(error);
        Stop::Conflict
    }

    /// Gives a failed attempt its error back, for the retry helper.
    #[inline]
    pub(crate) fn explain<T>(self, attempt: Attempt<T>) -> Result<T, Error> {
        attempt.map_err(|_| self.0.expect("a workload fails only when a call does"))
    }
}

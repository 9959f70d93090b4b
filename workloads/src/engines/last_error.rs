//! Keeping an `sgt` error while a workload, which knows only [`Stop`], returns from its attempt.

use sgt_scheduler::Error;

use crate::engine::{Attempt, Stop};

/// The error behind the last [`Stop::Conflict`].
#[derive(Default)]
pub(crate) struct LastError(Option<Error>);

impl LastError {
    #[inline]
    pub(crate) fn record<T>(&mut self, result: Result<T, Error>) -> Attempt<T> {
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

    pub(crate) fn take(&mut self) -> Option<Error> {
        self.0.take()
    }

    /// Replaces a failed attempt's [`Stop`] with the recorded error, which the retry helper needs.
    #[inline]
    pub(crate) fn restore<T>(self, attempt: Attempt<T>) -> Result<T, Error> {
        attempt.map_err(|_| self.0.expect("a workload fails only when a call does"))
    }
}

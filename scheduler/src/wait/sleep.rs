//! A wait for a change that may never come, as in `retry` or for a feed's next commit.

use super::{Deadline, Event, Waiter};
use crate::Error;

/// Something that can stop for good, as a database does when its sink fails.
pub(crate) trait Stoppable: Sync {
    /// Notified once it has stopped.
    fn stopped(&self) -> &Event;

    /// The error for those who wait in vain, if it has stopped.
    fn check_running(&self) -> Result<(), Error>;
}

/// How a call sleeps, and what else ends its sleep.
#[derive(Clone, Copy)]
pub(crate) struct Sleep<'s> {
    pub(crate) waiter: Waiter<'s>,
    pub(crate) deadline: Deadline,
    pub(crate) source: Option<&'s dyn Stoppable>,
}

impl Sleep<'_> {
    /// Waits until `done`, whose change `event` tells of. Returns false at the deadline, and an
    /// error if the source stops first.
    pub(crate) async fn until(
        self,
        event: &Event,
        done: impl Fn() -> bool + Sync,
    ) -> Result<bool, Error> {
        let check_running = || self.source.map_or(Ok(()), Stoppable::check_running);
        let events = [Some(event), self.source.map(Stoppable::stopped)];
        let is_over = || done() || check_running().is_err();
        let wait = (self.waiter).until(events.into_iter().flatten(), self.deadline, is_over);
        wait.await;
        match done() {
            true => Ok(true),
            false => check_running().map(|()| false),
        }
    }
}

//! Waiting, for threads and tasks alike. Nothing here knows of transactions.
//!
//! A wait may [`spin`] for a moment, and then leaves a [`Waker`](std::task::Waker) in the queue of
//! an [`Event`]. A thread then parks until it is woken, and a task returns to its executor. Each
//! thing that is waited for has an event of its own, so unrelated waits share no queue.
//!
//! A [`Latch`] is different: it is held only briefly, so waiting for one blocks the thread, even in
//! a task.

mod background;
mod deadline;
mod event;
mod mode;
#[cfg(all(test, any(sgt_loom, sgt_shuttle)))]
mod modelled_tests;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod modelled_tests {
    #[test]
    #[ignore = "the models need a model checker: run `.ci/model quick`"]
    fn need_a_model_checker() {
        panic!("run `.ci/model quick`");
    }
}
mod parking;
mod sleep;
pub(crate) mod spin;
mod timer;
mod waiter;

pub(crate) use background::{BackgroundThread, Job};
pub(crate) use deadline::Deadline;
pub(crate) use event::{Event, Wakeups};
pub(crate) use mode::WaitMode;
#[cfg(all(test, any(sgt_loom, sgt_shuttle)))]
pub(crate) use parking::block_on;
pub(crate) use sleep::{Sleep, Stoppable};
pub(crate) use timer::Timer;
pub(crate) use waiter::{Waiter, blocking};

pub(crate) use crate::raw::{Latch, LatchGuard};

//! One wait, by a thread or by a task.
//!
//! Code that may wait is written once, as an `async fn` that takes a [`WaitMode`]. For a thread the
//! wait itself parks, so that future is ready at its first poll, and [`blocking`] runs it.

use std::future::poll_fn;
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

use smallvec::SmallVec;

use super::event::Listener;
use super::timer::Alarm;
use super::{Deadline, Event, Timer, WaitMode, parking};
use crate::MODELLED;

/// A [`WaitMode`], with what it takes to keep a deadline: a thread parks with a timeout, but a task
/// needs a [`Timer`] to wake it.
#[derive(Clone, Copy)]
pub(crate) enum Waiter<'t> {
    Thread,
    Task(&'t Timer),
}

/// Runs a call that waits in [`WaitMode::Thread`], and so finishes in one poll. Panics if the
/// future is pending.
#[inline(always)]
pub(crate) fn blocking<T>(call: impl Future<Output = T>) -> T {
    match pin!(call).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(outcome) => outcome,
        Poll::Pending => unreachable!("a thread parks instead"),
    }
}

impl WaitMode {
    /// [`Waiter::until`] for one event and no deadline, so that the caller needs no timer.
    pub(crate) async fn until(self, event: &Event, done: impl Fn() -> bool + Unpin) {
        let unused = Timer::default();
        unused
            .waiter(self)
            .until([event], Deadline::Never, done)
            .await;
    }

    /// Lets a task's thread run its other tasks once, because the winner of a conflict may be among
    /// them. A thread goes straight on.
    pub(crate) async fn let_others_run(self) {
        let mut yields = self == Self::Task;
        poll_fn(|context| {
            if !mem::take(&mut yields) {
                return Poll::Ready(());
            }
            context.waker().wake_by_ref();
            Poll::Pending
        })
        .await;
    }
}

impl Timer {
    /// A waiter that uses this timer if it is a task.
    #[inline]
    pub(crate) fn waiter(&self, mode: WaitMode) -> Waiter<'_> {
        match mode {
            WaitMode::Thread => Waiter::Thread,
            WaitMode::Task => Waiter::Task(self),
        }
    }
}

impl<'w> Waiter<'w> {
    pub(crate) fn is_thread(self) -> bool {
        matches!(self, Self::Thread)
    }

    /// Waits until `done` returns true. The future gives false if `deadline` comes first. Whoever
    /// makes `done` true must then notify one of `events`.
    pub(crate) fn until<D: Fn() -> bool>(
        self,
        events: impl IntoIterator<Item = &'w Event>,
        deadline: Deadline,
        done: D,
    ) -> Until<'w, D> {
        Until {
            waiter: self,
            listeners: events.into_iter().map(Event::listener).collect(),
            deadline,
            done,
            alarm: None,
            was_pending: false,
        }
    }
}

/// The future of [`Waiter::until`]. Dropping it at any time is safe for the other waiters: a
/// notification wakes all of an event's waiters, so there is no wake-up to pass on.
pub(crate) struct Until<'w, D> {
    waiter: Waiter<'w>,
    listeners: SmallVec<[Listener<'w>; 3]>,
    deadline: Deadline,
    done: D,
    alarm: Option<Alarm<'w>>,
    /// True once a poll has returned `Pending`. Only a model checker's deadline uses this.
    was_pending: bool,
}

impl<D: Fn() -> bool> Until<'_, D> {
    /// Returns true if the wait is over. Otherwise `waker` is registered with every event. The
    /// second test of `done` catches a change that was notified just before the registration.
    fn is_done_or_register(&mut self, waker: &Waker) -> bool {
        if (self.done)() {
            return true;
        }
        (self.listeners.iter_mut()).for_each(|listener| listener.register(waker));
        (self.done)()
    }
}

impl<D: Fn() -> bool + Unpin> Future for Until<'_, D> {
    type Output = bool;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<bool> {
        let (waker, deadline) = (context.waker(), self.deadline);
        let Waiter::Task(timer) = self.waiter else {
            let poll = |waker: &Waker| self.is_done_or_register(waker).then_some(());
            return Poll::Ready(parking::block_on(deadline, poll).is_some());
        };
        if self.is_done_or_register(waker) {
            return Poll::Ready(true);
        }
        match deadline {
            _ if deadline.has_passed() => return Poll::Ready(false),
            // A model checker has no clock. There a deadline passes once the task has been
            // suspended once.
            Deadline::At(_) if MODELLED && self.was_pending => return Poll::Ready(false),
            Deadline::At(_) if MODELLED => waker.wake_by_ref(),
            Deadline::At(at) => self.alarm = Some(timer.alarm(at, waker)),
            Deadline::Now | Deadline::Never => {}
        }
        self.was_pending = true;
        Poll::Pending
    }
}

//! A queue of the threads and tasks that wait for one thing to change.
//!
//! A waiter registers and then tests its condition. A notifier changes the condition and then takes
//! the queue. Both go through the queue's latch, so no wake-up is lost: if the waiter latches
//! first, the notifier finds it in the queue, and otherwise the waiter sees the change.
//!
//! No waker is woken or dropped under a latch. Either may drop a task, and so end its transaction,
//! which takes latches.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::task::Waker;

use super::Latch;

#[derive(Default)]
pub(crate) struct Event(Latch<Queue>);

#[derive(Default)]
struct Queue {
    /// The waiters in order of arrival, which is also the order of their tickets. A waiter that
    /// gives up leaves a hole, `None`, so that the rest need not move. The holes are closed once
    /// they are half the list.
    waiters: Vec<(Ticket, Option<Waker>)>,
    holes: usize,
    next_ticket: Ticket,
}

/// Identifies a waiter in the queue. Tickets are never reused, so a listener whose ticket is
/// missing knows that it has been notified.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

impl Queue {
    fn position(&self, ticket: Ticket) -> Option<usize> {
        (self
            .waiters
            .binary_search_by_key(&ticket, |waiter| waiter.0))
        .ok()
    }

    /// Takes a waiter out, and returns its waker for the caller to drop after unlatching.
    fn remove(&mut self, ticket: Ticket) -> Option<Waker> {
        let index = self.position(ticket)?;
        let waker = self.waiters[index].1.take();
        self.holes += 1;
        if 2 * self.holes >= self.waiters.len() {
            self.waiters.retain(|(_, waker)| waker.is_some());
            self.holes = 0;
        }
        waker
    }
}

impl Event {
    /// Takes every waiter out, to be woken when the result is dropped.
    pub(crate) fn notify(&self) -> Wakeups {
        let mut queue = self.0.lock();
        queue.holes = 0;
        Wakeups(mem::take(&mut queue.waiters))
    }

    /// A listener that is not in the queue until it [registers](Listener::register).
    pub(super) fn listener(&self) -> Listener<'_> {
        Listener {
            event: self,
            ticket: None,
        }
    }
}

/// One waiter's place in an event's queue, given up when dropped.
pub(super) struct Listener<'e> {
    event: &'e Event,
    /// The ticket of the latest registration, if there has been one.
    ticket: Option<Ticket>,
}

impl Listener<'_> {
    /// Makes the next notification wake `waker`, instead of any waker that this listener registered
    /// before.
    pub(super) fn register(&mut self, waker: &Waker) {
        let mut queue = self.event.0.lock();
        if let Some(index) = self.ticket.and_then(|ticket| queue.position(ticket)) {
            let registered = &mut queue.waiters[index].1;
            let is_same = (registered.as_ref()).is_some_and(|own| own.will_wake(waker));
            let replaced = (!is_same).then(|| registered.replace(waker.clone()));
            return drop((queue, replaced));
        }
        let ticket = *self.ticket.insert(queue.next_ticket);
        queue.next_ticket.0 += 1;
        queue.waiters.push((ticket, Some(waker.clone())));
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let mut queue = self.event.0.lock();
            let removed = queue.remove(ticket);
            drop((queue, removed));
        }
    }
}

/// Wakes `waker`, and swallows any panic from it. The panic is the fault of the waker's own task,
/// the panic hook has reported it, and the caller may have other waiters to wake.
pub(super) fn wake(waker: Waker) {
    let _ = panic::catch_unwind(AssertUnwindSafe(|| waker.wake()));
}

/// Waiters that are woken when this is dropped. Drop it after unlatching: a waker may run any
/// code.
#[derive(Default)]
#[must_use = "drop it once no latch is held"]
pub(crate) struct Wakeups(Vec<(Ticket, Option<Waker>)>);

impl Wakeups {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        self.0.append(&mut other.0);
    }

    #[cold]
    fn wake(&mut self) {
        (self.0.drain(..).filter_map(|(_, waker)| waker)).for_each(wake);
    }
}

impl Drop for Wakeups {
    #[inline]
    fn drop(&mut self) {
        if !self.is_empty() {
            self.wake();
        }
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::task::Wake;

    use super::*;

    /// Stands for a task.
    #[derive(Default)]
    struct Wakes(AtomicUsize);

    impl Wake for Wakes {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn listeners_go_in_any_order_with_few_moves() {
        for (count, stride) in [(1000, 1), (10_000, 1), (10_000, 7919)] {
            let event = Event::default();
            let listen = |_| {
                let mut listener = event.listener();
                listener.register(Waker::noop());
                Some(listener)
            };
            let (mut listeners, mut moves) = (Vec::from_iter((0..count).map(listen)), 0);
            for turn in 0..count {
                let before = event.0.lock().waiters.len();
                listeners[turn * stride % count] = None;
                moves += usize::from(event.0.lock().waiters.len() < before) * before;
            }
            assert!(
                event.notify().is_empty() && moves <= 2 * count,
                "{moves} moves"
            );
        }
    }

    #[test]
    fn only_the_latest_waker_of_each_remaining_listener_is_woken_and_only_on_the_drop() {
        let event = Event::default();
        let tasks = [(); 4].map(|()| Arc::new(Wakes::default()));
        let task = |index: usize| Waker::from(Arc::clone(&tasks[index]));
        let wakes = || tasks.each_ref().map(|task| task.0.load(Relaxed));
        let [mut moved, mut cancelled, mut plain] = [(); 3].map(|()| event.listener());
        moved.register(&task(0));
        cancelled.register(&task(1));
        plain.register(&task(2));
        moved.register(&task(3));
        drop(cancelled);
        let wakeups = event.notify();
        assert_eq!(wakes(), [0; 4]);
        drop(wakeups);
        assert_eq!(wakes(), [0, 0, 1, 1]);
        assert!(event.notify().is_empty());
        plain.register(&task(2));
        drop(event.notify());
        assert_eq!(wakes(), [0, 0, 2, 1]);
    }
}

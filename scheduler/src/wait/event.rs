//! A queue of the threads and tasks that wait for one thing to change.
//!
//! A waiter registers and then tests its condition. A notifier changes the condition and then takes
//! the queue. Both go through the queue's latch, so the waiter sees the change or is woken.
//!
//! No waker is woken or dropped under a latch. Either may drop a task, and so end its transaction.

use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::task::Waker;

use super::Latch;

#[derive(Default)]
pub(crate) struct Event(Latch<Queue>);

#[derive(Default)]
struct Queue {
    /// In order of arrival, which is the order of their tickets.
    waiters: Vec<(Ticket, Waker)>,
    next_ticket: Ticket,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Ticket(u64);

impl Queue {
    fn position(&self, ticket: Ticket) -> Option<usize> {
        (self
            .waiters
            .binary_search_by_key(&ticket, |waiter| waiter.0))
        .ok()
    }
}

impl Event {
    /// Takes every waiter out, to be woken when the result is dropped.
    pub(crate) fn notify(&self) -> Wakeups {
        Wakeups(mem::take(&mut self.0.lock().waiters))
    }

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
    ticket: Option<Ticket>,
}

impl Listener<'_> {
    /// Has the next notification wake `waker`, in place of any that was registered before.
    pub(super) fn register(&mut self, waker: &Waker) {
        let mut queue = self.event.0.lock();
        if let Some(index) = self.ticket.and_then(|ticket| queue.position(ticket)) {
            let registered = &mut queue.waiters[index].1;
            let replaced =
                (!registered.will_wake(waker)).then(|| mem::replace(registered, waker.clone()));
            return drop((queue, replaced));
        }
        let ticket = *self.ticket.insert(queue.next_ticket);
        queue.next_ticket.0 += 1;
        queue.waiters.push((ticket, waker.clone()));
    }
}

impl Drop for Listener<'_> {
    fn drop(&mut self) {
        if let Some(ticket) = self.ticket {
            let mut queue = self.event.0.lock();
            let removed = queue
                .position(ticket)
                .map(|index| queue.waiters.remove(index));
            drop((queue, removed));
        }
    }
}

/// A waker's panic is its own task's fault. The panic hook has reported it, and whoever is waking goes on, because
/// it may have others to wake.
pub(super) fn wake(waker: Waker) {
    let _ = panic::catch_unwind(AssertUnwindSafe(|| waker.wake()));
}

/// Waiters that are woken when this is dropped. Drop it after unlatching: a waker may run any
/// code.
#[derive(Default)]
#[must_use = "drop it once no latch is held"]
pub(crate) struct Wakeups(Vec<(Ticket, Waker)>);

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
        self.0.drain(..).for_each(|(_, waker)| wake(waker));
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

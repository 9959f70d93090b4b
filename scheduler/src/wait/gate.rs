//! Priority for a starving transaction.
//!
//! While one has its turn, the retry helper begins no other attempt. Those under way finish, and
//! then it runs alone, so it commits. Every turn has a deadline: the holder's closure may itself be
//! waiting for a thread at the gate.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::cores::thread_number;
use crate::sync::atomic::{AtomicBool, Ordering::Relaxed};
use crate::sync::{Condvar, Mutex, MutexGuard};

#[derive(Default)]
pub(crate) struct Gate {
    /// Whether the queue has anyone in it. Only progress depends on this, never safety.
    closed: AtomicBool,
    queue: Mutex<Queue>,
    moved: Condvar,
}

#[derive(Default)]
struct Queue {
    /// The first ticket has the turn.
    tickets: VecDeque<u64>,
    issued: u64,
    /// When the turn lapses. `None` until its holder has woken and set it.
    deadline: Option<Instant>,
    /// The thread that set the deadline.
    holder: Option<usize>,
}

impl Queue {
    fn start_turn(&mut self, length: Duration) {
        self.deadline = Some(Instant::now() + length);
        self.holder = Some(thread_number());
    }
}

/// A place in the queue, given up when dropped.
pub(crate) struct Turn<'g> {
    gate: &'g Gate,
    ticket: u64,
}

impl Gate {
    /// The shortest turn.
    pub(crate) const TURN: Duration = Duration::from_millis(50);

    #[inline]
    pub(crate) fn is_closed(&self) -> bool {
        self.closed.load(Relaxed)
    }

    /// Whether this thread has the turn. A value's `Drop` can start a transaction during one.
    pub(crate) fn is_held_here(&self) -> bool {
        self.is_closed() && self.queue.lock().holder == Some(thread_number())
    }

    /// Waits out the turns that have been asked for so far.
    pub(crate) fn pass(&self) {
        if !self.is_closed() {
            return;
        }
        let mut queue = self.queue.lock();
        let last = queue.issued;
        while queue.tickets.front().is_some_and(|&ticket| ticket <= last) {
            self.wait_for_move(&mut queue);
        }
    }

    /// Waits for a turn, first come first served, or extends the one `held`.
    pub(crate) fn take_turn<'g>(&'g self, held: &mut Option<Turn<'g>>, length: Duration) {
        let mut queue = self.queue.lock();
        let current = held.as_ref().map(|turn| turn.ticket);
        let mut lapsed = None;
        if current.is_none() || queue.tickets.front() != current.as_ref() {
            let turn = self.join(&mut queue);
            while queue.tickets.front() != Some(&turn.ticket) {
                self.wait_for_move(&mut queue);
            }
            lapsed = held.replace(turn);
        }
        queue.start_turn(length);
        self.moved.notify_all();
        drop(queue);
        drop(lapsed);
    }

    /// Takes a turn if nobody has one. For a caller that holds keys, and so must not wait here.
    pub(crate) fn try_turn(&self) -> Option<Turn<'_>> {
        let mut queue = self.queue.lock();
        queue.tickets.is_empty().then(|| {
            queue.start_turn(Self::TURN);
            self.join(&mut queue)
        })
    }

    fn join(&self, queue: &mut Queue) -> Turn<'_> {
        queue.issued += 1;
        let ticket = queue.issued;
        queue.tickets.push_back(ticket);
        self.closed.store(true, Relaxed);
        Turn { gate: self, ticket }
    }

    fn wait_for_move(&self, queue: &mut MutexGuard<'_, Queue>) {
        let Some(deadline) = queue.deadline else {
            return self.moved.wait(queue);
        };
        if self.moved.wait_until(queue, deadline).timed_out() && queue.deadline == Some(deadline) {
            self.end_turn(queue);
        }
    }

    fn end_turn(&self, queue: &mut Queue) {
        queue.tickets.pop_front();
        (queue.deadline, queue.holder) = (None, None);
        self.closed.store(!queue.tickets.is_empty(), Relaxed);
        self.moved.notify_all();
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = self.gate.queue.lock();
        if queue.tickets.front() == Some(&self.ticket) {
            self.gate.end_turn(&mut queue);
        }
    }
}

/// A model has no time, so it cannot tell a wake-up from a turn that lapses.
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::{Arc, mpsc};
    use std::thread;

    use super::*;

    /// Parks a thread at the closed `gate`, and checks that `event` lets it through.
    fn lets_through(gate: &Arc<Gate>, event: impl FnOnce()) {
        let (passed, news) = mpsc::channel();
        let at_gate = Arc::clone(gate);
        thread::spawn(move || {
            at_gate.pass();
            passed.send(())
        });
        // A notification that finds somebody proves that the thread has parked. It parks again.
        while !gate.moved.notify_one() {
            thread::yield_now();
        }
        assert!(news.recv_timeout(Gate::TURN).is_err());
        event();
        assert_eq!(news.recv_timeout(Duration::from_secs(20)), Ok(()));
    }

    #[test]
    fn the_end_of_a_turn_wakes_those_who_wait() {
        let gate = Arc::new(Gate::default());
        let mut turn = None;
        gate.take_turn(&mut turn, Duration::from_hours(1));
        lets_through(&gate, || drop(turn));
    }

    #[test]
    fn those_who_waited_before_a_turn_began_learn_its_deadline() {
        let gate = Arc::new(Gate::default());
        let mut turn = Some(gate.join(&mut gate.queue.lock()));
        lets_through(&gate, || gate.take_turn(&mut turn, Duration::ZERO));
    }
}

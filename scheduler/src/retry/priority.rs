//! The queue of attempts that want priority, oldest first.
//!
//! Protecting them all at once would halve the throughput on hot keys, and protecting strictly one
//! leaves those keys idle while it works on others. So a few may overlap, in a fixed order.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::precedence::{Priority, Protection, WriteSet};
use crate::wait::{self, Deadline, Event, Latch};

/// The most protections that overlap.
const WINDOW: usize = 4;

/// What an attempt asks for.
pub(super) struct Request {
    /// Its age: it goes before those who have been trying for less long.
    pub(super) since: Instant,
    pub(super) longest: Duration,
    pub(super) expected_writes: WriteSet,
    /// Whether it may begin behind protections that are still in force, at the risk of failing.
    pub(super) may_overlap: bool,
}

#[derive(Default)]
pub(super) struct PriorityQueue(Latch<State>);

#[derive(Default)]
struct State {
    /// The latest protections, oldest first. The first waiter removes them as it needs room.
    window: VecDeque<Arc<Protection>>,
    turns: u64,
    /// Each has its own event, so that a change wakes only the first.
    waiters: BTreeMap<Position, Arc<Event>>,
    arrivals: u64,
}

/// A waiter's age, and its order of arrival to break ties.
type Position = (Instant, u64);

/// A place in the queue, given up when dropped.
struct Place<'q> {
    queue: &'q PriorityQueue,
    position: Position,
    is_first: Arc<Event>,
}

impl State {
    fn is_first(&self, position: Position) -> bool {
        self.waiters.keys().next() == Some(&position)
    }
}

impl PriorityQueue {
    /// Waits for priority. Also returns the earlier protections that are still in force.
    pub(super) fn acquire(&self, request: Request) -> (Priority, Vec<Arc<Protection>>) {
        let place = self.join(request.since);
        let most_ahead = if request.may_overlap { WINDOW - 1 } else { 0 };
        loop {
            let is_first = || self.0.lock().is_first(place.position);
            wait::park([&*place.is_first], Deadline::Never, is_first);
            let mut state = self.0.lock();
            // An older waiter may have come meanwhile.
            if !state.is_first(place.position) {
                continue;
            }
            if state.window.len() <= most_ahead {
                let in_force = state.window.iter().filter(|earlier| earlier.is_in_force());
                let ahead = in_force.cloned().collect();
                state.turns += 1;
                let priority = Priority::new(state.turns, request.longest, request.expected_writes);
                state.window.push_back(Arc::clone(priority.protection()));
                return (priority, ahead);
            }
            let oldest = Arc::clone(&state.window[0]);
            drop(state);
            oldest.wait_for_those_held_back();
            (self.0.lock().window).pop_front_if(|first| Arc::ptr_eq(first, &oldest));
        }
    }

    fn join(&self, since: Instant) -> Place<'_> {
        let is_first = Arc::<Event>::default();
        let mut state = self.0.lock();
        state.arrivals += 1;
        let position = (since, state.arrivals);
        state.waiters.insert(position, Arc::clone(&is_first));
        Place {
            queue: self,
            position,
            is_first,
        }
    }
}

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let mut state = self.queue.0.lock();
        state.waiters.remove(&self.position);
        let next = state.waiters.values().next().cloned();
        drop(state);
        drop(next.map(|is_first| is_first.notify()));
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::Mutex;
    use std::thread;

    use super::*;

    #[test]
    fn the_oldest_goes_first_whenever_it_came() {
        let (queue, order) = (&PriorityQueue::default(), &Mutex::new(Vec::new()));
        let start = Instant::now();
        let acquire = move |age| {
            queue.acquire(Request {
                since: start + Duration::from_secs(age),
                longest: Duration::MAX,
                expected_writes: WriteSet::default(),
                may_overlap: false,
            })
        };
        let holder = acquire(9);
        thread::scope(|scope| {
            for (count, age) in [3, 1, 4, 2].into_iter().enumerate() {
                scope.spawn(move || {
                    let _priority = acquire(age);
                    order.lock().unwrap().push(age);
                });
                while queue.0.lock().waiters.len() == count {
                    thread::yield_now();
                }
            }
            assert_eq!(*order.lock().unwrap(), []);
            drop(holder);
        });
        assert_eq!(*order.lock().unwrap(), [1, 2, 3, 4]);
    }
}

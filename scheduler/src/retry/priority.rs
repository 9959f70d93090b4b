//! The queue of attempts that want priority, oldest first.
//!
//! Protecting them all at once would halve the throughput on hot keys, and protecting strictly one
//! leaves those keys idle while it works on others. So a few may overlap, in a fixed order.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::precedence::{Priority, Protection, WriteSet};
use crate::wait::{Deadline, Event, Latch, Waiter};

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
    /// When it stops waiting, and runs without priority.
    pub(super) deadline: Deadline,
}

#[derive(Default)]
pub(super) struct PriorityQueue(Latch<State>);

#[derive(Default)]
struct State {
    /// The protections that may not be over yet.
    window: Vec<Arc<Protection>>,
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
    /// Whether a protection may begin, with at most so many others ahead of it.
    fn has_room(&mut self, most_ahead: usize) -> bool {
        self.window.retain(|protection| !protection.is_over());
        // Those whom an old protection held back must go on before yet more can hold them.
        let is_overdue = |protection: &Arc<Protection>| {
            self.turns - protection.turn() >= WINDOW as u64 - 1 && !protection.is_in_force()
        };
        self.window.len() <= most_ahead && !self.window.iter().any(is_overdue)
    }

    fn is_first(&self, position: Position) -> bool {
        self.waiters.keys().next() == Some(&position)
    }
}

impl PriorityQueue {
    /// Waits for priority. Also returns the earlier protections that are still in force.
    pub(super) async fn acquire(
        &self,
        waiter: Waiter<'_>,
        request: Request,
    ) -> Option<(Priority, Vec<Arc<Protection>>)> {
        let place = self.join(request.since);
        let most_ahead = if request.may_overlap { WINDOW - 1 } else { 0 };
        loop {
            let is_first = || self.0.lock().is_first(place.position);
            let turn = waiter.until([&*place.is_first], request.deadline, is_first);
            turn.await.then_some(())?;
            let window = {
                let mut state = self.0.lock();
                // An older waiter may have come meanwhile.
                if !state.is_first(place.position) {
                    continue;
                }
                if state.has_room(most_ahead) {
                    let in_force = state.window.iter().filter(|earlier| earlier.is_in_force());
                    let ahead = in_force.cloned().collect();
                    state.turns += 1;
                    let priority =
                        Priority::new(state.turns, request.longest, request.expected_writes);
                    state.window.push(Arc::clone(priority.protection()));
                    return Some((priority, ahead));
                }
                state.window.clone()
            };
            let room = Protection::wait_for_any(waiter, &window, request.deadline);
            room.await.then_some(())?;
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
    use crate::wait::blocking;

    #[test]
    fn the_oldest_goes_first_whenever_it_came() {
        let (queue, order) = (&PriorityQueue::default(), &Mutex::new(Vec::new()));
        let start = Instant::now();
        let acquire = move |age| {
            let request = Request {
                since: start + Duration::from_secs(age),
                longest: Duration::MAX,
                expected_writes: WriteSet::default(),
                may_overlap: false,
                deadline: Deadline::Never,
            };
            blocking(queue.acquire(Waiter::Thread, request))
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

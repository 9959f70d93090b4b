//! Waking tasks at their deadlines, without help from their executor. A thread does that. It starts
//! at the first alarm, and ends after [`TIMER_KEEP_ALIVE`] with none.

use std::collections::BTreeMap;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::Waker;
use std::thread;
use std::time::Instant;

use crate::tuning::TIMER_KEEP_ALIVE;

/// A set of alarms, which allocates nothing until the first is set.
#[derive(Default)]
pub(crate) struct Timer(OnceLock<Arc<Shared>>);

/// What a timer shares with its thread.
#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    /// Wakes the thread for an earlier alarm than it expects, or because the timer is closed.
    changed: Condvar,
}

/// A deadline, and a number to break ties.
type AlarmId = (Instant, u64);

/// No waker is woken or dropped under this state's lock. Either may drop a future that has an
/// [`Alarm`], whose `Drop` takes the lock.
#[derive(Default)]
struct State {
    alarms: BTreeMap<AlarmId, Waker>,
    /// How many alarms have ever been set.
    issued: u64,
    /// When the thread next looks at the alarms, if there is a thread.
    next_look: Option<Instant>,
    /// True once the [`Timer`] has been dropped, which ends the thread.
    is_closed: bool,
}

/// One wait's entry in a timer, removed when dropped.
pub(super) struct Alarm<'t> {
    shared: &'t Arc<Shared>,
    id: AlarmId,
}

impl Timer {
    /// Wakes `waker` at `deadline`, unless the result is dropped first.
    pub(super) fn alarm(&self, deadline: Instant, waker: &Waker) -> Alarm<'_> {
        let (shared, own_waker) = (self.0.get_or_init(Arc::default), waker.clone());
        let mut state = shared.lock();
        state.issued += 1;
        let id = (deadline, state.issued);
        state.alarms.insert(id, own_waker);
        let is_watched = match state.next_look {
            Some(next_look) if next_look <= deadline => true,
            Some(_) => {
                shared.changed.notify_one();
                true
            }
            None => shared.start_thread(),
        };
        if is_watched {
            state.next_look = Some(state.next_look.map_or(deadline, |at| at.min(deadline)));
        } else {
            // No thread could be started. Wake the task now, so that it keeps polling until its
            // deadline.
            drop(state);
            waker.wake_by_ref();
        }
        Alarm { shared, id }
    }
}

impl Drop for Timer {
    fn drop(&mut self) {
        if let Some(shared) = self.0.get() {
            shared.lock().is_closed = true;
            shared.changed.notify_one();
        }
    }
}

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        let waker = self.shared.lock().alarms.remove(&self.id);
        drop(waker);
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns false if the system would not start a thread.
    fn start_thread(self: &Arc<Self>) -> bool {
        let shared = Arc::clone(self);
        let builder = thread::Builder::new().name("sgt-timer".to_owned());
        builder.spawn(move || shared.run()).is_ok()
    }

    /// The timer thread's loop. It wakes each alarm that is due, and sleeps until the next. It
    /// returns when the timer is closed, or has had no alarm for [`TIMER_KEEP_ALIVE`].
    fn run(&self) {
        let mut state = self.lock();
        let mut idle_since = None;
        while !state.is_closed {
            let now = Instant::now();
            let next_look = match state.alarms.first_entry() {
                Some(first) if first.key().0 <= now => {
                    let waker = first.remove();
                    drop(state);
                    super::event::wake(waker);
                    (state, idle_since) = (self.lock(), None);
                    continue;
                }
                Some(first) => {
                    idle_since = None;
                    first.key().0
                }
                None => *idle_since.get_or_insert(now) + TIMER_KEEP_ALIVE,
            };
            if next_look <= now {
                break;
            }
            state.next_look = Some(next_look);
            let woken = self.changed.wait_timeout(state, next_look - now);
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
        state.next_look = None;
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};
    use std::task::Wake;
    use std::time::Duration;

    use super::*;

    struct Named(char, Sender<char>);

    impl Wake for Named {
        fn wake(self: Arc<Self>) {
            assert_ne!(self.0, '!', "planted");
            self.1.send(self.0).unwrap();
        }
    }

    fn wakers() -> (impl Fn(char) -> Waker, Receiver<char>) {
        let (sender, woken) = mpsc::channel();
        let waker = move |name| Waker::from(Arc::new(Named(name, sender.clone())));
        (waker, woken)
    }

    fn next(woken: &Receiver<char>) -> char {
        woken.recv_timeout(Duration::from_secs(100)).unwrap()
    }

    #[test]
    fn an_earlier_alarm_interrupts_the_sleep_and_a_dropped_one_never_goes_off() {
        let (timer, (waker, woken)) = (Timer::default(), wakers());
        let in_millis = |millis| Instant::now() + Duration::from_millis(millis);
        let _far = timer.alarm(in_millis(3_600_000), &waker('f'));
        drop(timer.alarm(in_millis(1_800_000), &waker('d')));
        for name in ['a', 'b', 'c'] {
            let due = in_millis(2);
            let _alarms = [
                timer.alarm(due, &waker('!')),
                timer.alarm(due, &waker(name)),
            ];
            assert_eq!(next(&woken), name);
            assert!(Instant::now() >= due);
        }
        assert_eq!(timer.0.get().unwrap().lock().alarms.len(), 1);
    }

    #[test]
    fn the_thread_ends_when_idle_or_dropped_and_comes_back_when_needed() {
        let (timer, (waker, woken)) = (Timer::default(), wakers());
        let ring = || {
            let _alarm = timer.alarm(Instant::now(), &waker('a'));
            assert_eq!(next(&woken), 'a');
            Arc::downgrade(timer.0.get().unwrap())
        };
        let shared = ring();
        let await_owners = |count| {
            let ended = (0..100_000).any(|_| {
                thread::sleep(Duration::from_millis(1));
                shared.strong_count() == count
            });
            assert!(ended);
        };
        await_owners(1);
        ring();
        std::mem::forget(timer.alarm(Instant::now() + Duration::from_secs(3600), &waker('f')));
        drop(timer);
        await_owners(0);
    }
}

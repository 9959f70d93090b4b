//! A task is dropped, or what it waits for changes, as it is woken. A lost wake-up shows as a deadlock.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Attempts, Error, Options, Scheduler, Stats, Store};
use sgt_sync::atomic::{AtomicU8, Ordering::Relaxed};
use sgt_sync::{Condvar, Mutex};

use crate::explore::{explore, thread};

#[derive(Default)]
struct Woken(Mutex<bool>, Condvar);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        *self.0.lock() = true;
        self.1.notify_one();
    }
}

/// A future that is polled again only once it has been woken.
struct Task<'f, T>(Pin<Box<dyn Future<Output = T> + Send + 'f>>, Arc<Woken>);

impl<'f, T> Task<'f, T> {
    fn new(future: impl Future<Output = T> + Send + 'f) -> Self {
        Self(
            Box::pin(future),
            Arc::new(Woken(Mutex::new(true), Condvar::default())),
        )
    }

    fn waiting(future: impl Future<Output = T> + Send + 'f) -> Self {
        let mut task = Self::new(future);
        assert!(task.resume().is_pending());
        task
    }

    fn resume(&mut self) -> Poll<T> {
        let mut is_woken = self.1.0.lock();
        while !std::mem::take(&mut *is_woken) {
            self.1.1.wait(&mut is_woken);
        }
        drop(is_woken);
        let waker = Waker::from(Arc::clone(&self.1));
        self.0.as_mut().poll(&mut Context::from_waker(&waker))
    }

    fn finish(mut self) -> T {
        loop {
            if let Poll::Ready(output) = self.resume() {
                return output;
            }
        }
    }
}

fn lasting_priority() -> Attempts {
    Attempts::with_priority(Duration::MAX)
}

/// Under a checker, two failures earn the priority that waits for every other.
fn last_resort(store: &Store<char, u8>) -> Attempts {
    let mut attempts = lasting_priority();
    for _ in 0..2 {
        let (mut txn, mut rival) = (store.begin_attempt(&mut attempts), store.begin());
        txn.get(&'z')
            .and(rival.put('z', 0))
            .and(rival.commit())
            .unwrap();
        txn.put('z', 0).and(txn.commit()).unwrap_err();
    }
    attempts
}

fn assert_empty(stats: Stats) {
    assert_eq!((stats.vertices, stats.edges), (0, 0), "{stats:?}");
}

#[test]
fn a_queued_write_is_dropped_as_the_key_is_released() {
    explore(|| {
        let scheduler = Scheduler::new();
        let [mut holder, mut quitter, mut next] = [(); 3].map(|()| scheduler.begin());
        holder.write(&'x').unwrap();
        let quitting = Task::waiting(quitter.write_async(&'x'));
        let following = Task::waiting(next.write_async(&'x'));
        let releasing = thread::spawn(move || holder.abort());
        drop(quitting);
        following.finish().unwrap();
        releasing.join().unwrap();
        drop((quitter, next));
        assert_eq!(scheduler.tracked_keys(), 0);
        assert_empty(scheduler.stats());
    });
}

#[test]
fn a_queued_claim_is_dropped_as_another_joins_it() {
    explore(|| {
        let store = Store::<char, u8>::with_options(Options::new().claim_wait(Duration::MAX));
        let [mut first, mut barger, mut quitter, mut next] = [(); 4].map(|()| store.begin());
        first.get_for_update(&'x').unwrap();
        let mut quitting = Task::waiting(quitter.get_for_update_async(&'x'));
        drop(first);
        barger.get_for_update(&'x').unwrap();
        assert!(quitting.resume().is_pending());
        drop(barger);
        let following = thread::spawn(move || Task::new(next.get_for_update_async(&'x')).finish());
        drop(quitting);
        assert_eq!(following.join().unwrap(), Ok(None));
        drop(quitter);
        assert_empty(store.stats());
    });
}

#[test]
fn a_request_for_priority_is_dropped_as_its_turn_comes() {
    explore(|| {
        let store = Store::<char, u8>::new();
        let (mut first, mut second) = (last_resort(&store), last_resort(&store));
        let holder = store.begin_attempt(&mut lasting_priority());
        let quitting = Task::waiting(store.begin_attempt_async(&mut first));
        let following = Task::waiting(store.begin_attempt_async(&mut second));
        let releasing = thread::spawn(move || holder.abort());
        drop(quitting);
        drop(following.finish());
        releasing.join().unwrap();
        assert_empty(store.stats());
    });
}

#[test]
fn a_held_back_commit_is_dropped_as_the_priority_ends() {
    explore(|| {
        let store = Store::<char, u8>::new();
        let mut attempts = last_resort(&store);
        let mut reader = store.begin_attempt(&mut lasting_priority());
        reader.get(&'x').unwrap();
        let quitting = Task::waiting(store.put_async('x', 1));
        let following = Task::waiting(store.begin_attempt_async(&mut attempts));
        let releasing = thread::spawn(move || reader.abort());
        drop(quitting);
        assert_eq!(following.finish().get(&'x'), Ok(None));
        releasing.join().unwrap();
        assert_empty(store.stats());
    });
}

#[test]
fn a_task_in_retry_is_dropped_as_its_variable_is_written() {
    explore(|| {
        let flag = TVar::new(false);
        let await_flag =
            async |txn: &mut stm::Transaction| flag.read(txn).and_then(|set| txn.guard(set));
        let [quitting, staying] =
            [(); 2].map(|()| Task::waiting(stm::atomically_async(await_flag)));
        let mut setter = stm::begin();
        flag.write(&mut setter, true).unwrap();
        let setting = thread::spawn(move || setter.commit().unwrap());
        drop(quitting);
        staying.finish().unwrap();
        setting.join().unwrap();
        assert_empty(stm::stats());
    });
}

#[test]
fn a_dropped_task_is_undone_before_a_reader_gets_in() {
    explore(|| {
        let (scheduler, row) = (Scheduler::new(), Arc::new(AtomicU8::new(0)));
        let (mut reader, own_row) = (scheduler.begin(), Arc::clone(&row));
        let row = &*row;
        let quitting = Task::waiting(scheduler.run_async(async |txn| {
            txn.write_async(&'x').await?;
            row.store(1, Relaxed);
            txn.on_abort(move || row.store(0, Relaxed));
            std::future::pending::<Result<(), Error>>().await
        }));
        let reading = thread::spawn(move || {
            Task::new(reader.read_async(&'x', async || own_row.load(Relaxed))).finish()
        });
        drop(quitting);
        assert_eq!(reading.join().unwrap(), Ok(0));
        assert_empty(scheduler.stats());
    });
}

#[test]
fn a_waiter_moves_up_as_the_one_ahead_is_dropped() {
    explore(|| {
        let scheduler = Scheduler::new();
        let [mut holder, mut quitter, mut mover, mut behind] = [(); 4].map(|()| scheduler.begin());
        holder.write(&'x').unwrap();
        mover.write(&'y').unwrap();
        let quitting = Task::waiting(quitter.write_async(&'x'));
        let moving = Task::waiting(async move { mover.write_async(&'x').await });
        let awaiting = thread::spawn(move || behind.write(&'y'));
        drop((holder, quitting));
        moving.finish().unwrap();
        awaiting.join().unwrap().unwrap();
        drop(quitter);
        assert_empty(scheduler.stats());
    });
}

#[test]
#[cfg_attr(
    sgt_loom,
    ignore = "four transactions on three threads take loom many minutes"
)]
fn a_ring_through_a_queue_closes_as_the_queue_moves() {
    explore(|| {
        let scheduler = Scheduler::new();
        let [mut holder, mut first, mut second, mut last] = [(); 4].map(|()| scheduler.begin());
        holder.write(&'x').and(last.write(&'y')).unwrap();
        let first = Task::waiting(async move {
            first.write_async(&'x').await?;
            first.write_async(&'y').await
        });
        let second = Task::waiting(async move { second.write_async(&'x').await });
        let last = Task::waiting(async move { last.write_async(&'x').await });
        drop(holder);
        let others = [second, last].map(|task| thread::spawn(move || task.finish()));
        let (first, [second, last]) = (first.finish(), others.map(|task| task.join().unwrap()));
        assert!(second.is_ok() && first.is_ok() != last.is_ok());
        assert_empty(scheduler.stats());
    });
}

#[test]
fn a_claim_is_voided_as_another_starts_to_wait_for_it() {
    explore(|| {
        let store = Store::<char, u8>::with_options(Options::new().claim_wait(Duration::MAX));
        let [mut loser, mut winner, mut next] = [(); 3].map(|()| store.begin());
        loser.get_for_update(&'x').unwrap();
        winner.put('x', 1).unwrap();
        let committing = thread::spawn(move || winner.commit().unwrap());
        assert_eq!(
            Task::new(next.get_for_update_async(&'x')).finish(),
            Ok(Some(1))
        );
        committing.join().unwrap();
        drop((loser, next));
        assert_empty(store.stats());
    });
}

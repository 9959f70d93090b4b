//! How readers and updates divide the time, on a clock that only their work moves.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64};
use std::thread;
use std::time::Duration;

use super::{Clock, Pause, is_on};

#[derive(Default)]
struct Work(AtomicU64);

impl Work {
    fn add(&self, steps: u64) {
        self.0.fetch_add(steps, SeqCst);
    }
}

impl Clock for Work {
    fn now(&self) -> Duration {
        Duration::from_nanos(self.0.load(SeqCst))
    }
}

fn until(condition: impl Fn() -> bool) {
    while !condition() {
        thread::yield_now();
    }
}

/// A pause of so many steps that holds one update.
fn hold_an_update(pause: &Pause<Work>, steps: u64) {
    thread::scope(|scope| {
        let share = pause.share(pause.phase());
        share.wait(Duration::ZERO);
        scope.spawn(|| pause.wait());
        until(|| pause.state.lock().held == 1);
        pause.clock.add(steps);
    });
}

/// An update is one step. A reading is many, and is disturbed unless a pause is on.
#[test]
fn updates_get_as_many_steps_as_pauses_took_however_many_read() {
    const READINGS: u64 = 5;
    for (readers, steps) in [(1, 10_000), (1, 100_000), (4, 10_000), (40, 10_000)] {
        let (pause, is_done) = (Pause::<Work>::default(), AtomicBool::new(false));
        // The latest pause's phase, and its steps that updates have not matched yet.
        let (latest, owed) = (AtomicU64::new(0), AtomicI64::new(0));
        let is_repaid = AtomicBool::new(true);
        let read = || {
            let mut first = true;
            pause.until_undisturbed(|| {
                // The lock keeps the pause from ending under a reader that has no share in it.
                let state = pause.state.lock();
                if std::mem::take(&mut first) || state.reading == 0 || state.held == 0 {
                    drop(state);
                    thread::yield_now();
                    return None;
                }
                if latest.swap(pause.phase(), SeqCst) != pause.phase() {
                    is_repaid.fetch_and(owed.swap(0, SeqCst) <= 0, SeqCst);
                }
                owed.fetch_add(steps as i64, SeqCst);
                pause.clock.add(steps);
                Some(())
            });
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    pause.wait();
                    owed.fetch_sub(1, SeqCst);
                    pause.clock.add(1);
                }
            });
            thread::scope(|scope| {
                for _ in 0..readers {
                    scope.spawn(|| (0..READINGS).for_each(|_| read()));
                }
            });
            is_done.store(true, SeqCst);
        });
        assert!(is_repaid.into_inner(), "{readers} readers of {steps} steps");
    }
}

#[test]
fn a_rest_is_as_long_as_the_pause_and_all_who_wait_share_the_next() {
    for (readers, steps) in [(4, 100), (40, 1000)] {
        let pause = Pause::<Work>::default();
        hold_an_update(&pause, steps);
        let shares = Vec::from_iter((0..readers).map(|_| pause.share(pause.phase())));
        let mut updates = 0;
        loop {
            shares.iter().for_each(|share| share.wait(Duration::ZERO));
            if is_on(pause.phase()) {
                break;
            }
            pause.clock.add(1);
            updates += 1;
        }
        assert_eq!((updates, pause.state.lock().reading), (steps, readers));
        drop(shares);
        assert_eq!(pause.phase(), 4);
    }
}

#[test]
fn only_a_reader_that_was_under_way_prolongs_a_pause() {
    let pause = Pause::<Work>::default();
    let first = pause.share(0);
    first.wait(Duration::ZERO);
    let (under_way, later) = (pause.share(0), pause.share(pause.phase()));
    drop(first);
    assert!(is_on(pause.phase()));
    drop(under_way);
    assert!(!is_on(pause.phase()));
    // That pause held no update, so no rest is owed.
    later.wait(Duration::ZERO);
    assert!(is_on(pause.phase()));
}

#[test]
fn no_pause_begins_before_a_held_update_has_gone_on() {
    let pause = Pause::<Work>::default();
    // An update that has been woken, and has not run yet.
    pause.state.lock().held = 1;
    let share = pause.share(0);
    share.wait(Duration::ZERO);
    assert!(!is_on(pause.phase()));
}

#[test]
fn a_reader_that_succeeds_during_a_rest_holds_nothing_back() {
    let pause = Pause::<Work>::default();
    hold_an_update(&pause, 100);
    let mut results = [None, None, Some(())].into_iter();
    pause.until_undisturbed(|| results.next().unwrap());
    assert_eq!((pause.phase(), pause.state.lock().queued), (2, 0));
}

//! Starting threads together, and waiting for them without assuming any speed.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

/// Runs `work(0)` to `work(threads - 1)` at once, and returns what they return.
pub fn in_parallel<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (start, work) = (&Barrier::new(threads), &work);
    thread::scope(|scope| {
        let spawn = |index| {
            scope.spawn(move || {
                start.wait();
                work(index)
            })
        };
        let running: Vec<_> = (0..threads).map(spawn).collect();
        let results = running.into_iter().map(|thread| thread.join());
        results
            .map(|result| result.unwrap_or_else(|panic| resume_unwind(panic)))
            .collect()
    })
}

/// Runs `main` while `threads` others call `background` over and over.
pub fn amid<R>(threads: usize, background: impl Fn() + Sync, main: impl FnOnce() -> R) -> R {
    struct Stop<'a>(&'a AtomicBool);

    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let stopped = AtomicBool::new(false);
    thread::scope(|scope| {
        let _stop = Stop(&stopped);
        for _ in 0..threads {
            scope.spawn(|| {
                while !stopped.load(Relaxed) {
                    background();
                }
            });
        }
        main()
    })
}

/// Returns once `condition` holds. The watchdog reports one that never does.
pub fn until(mut condition: impl FnMut() -> bool) {
    while !(0..200).any(|_| condition()) {
        pause();
    }
}

/// Lets other threads run. A yield would cost a whole time slice on a loaded machine.
pub fn pause() {
    thread::sleep(Duration::from_micros(1));
}

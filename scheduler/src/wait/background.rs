//! A thread that exists only while it has work.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::thread::{self, JoinHandle};

/// The work that a [`BackgroundThread`] does each time it is started.
pub(crate) trait Job: Send + Sync {
    fn run(&self);
}

/// Starts a new thread for each run of one job.
#[derive(Default)]
pub(crate) struct BackgroundThread {
    /// Weak, because the job owns this `BackgroundThread`.
    job: OnceLock<Weak<dyn Job>>,
    /// The threads that may still be running. One that has done its work may not have let go of
    /// the job by the time that the next starts.
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl BackgroundThread {
    /// Sets the job. Only the first call has any effect.
    pub(crate) fn set_job(&self, job: Weak<dyn Job>) {
        self.job.get_or_init(|| job);
    }

    /// Runs the job once, on a new thread. If no thread can be started, or a model checker is
    /// running, the job runs on the caller's thread instead.
    pub(crate) fn start(&self) {
        let Some(job) = self.job.get().and_then(Weak::upgrade) else {
            return;
        };
        let spawn = |job: Arc<dyn Job>| {
            let builder = thread::Builder::new().name("sgt-freeing".to_owned());
            builder.spawn(move || job.run()).ok()
        };
        // Lock before spawning, so that `join` cannot miss a thread that has started.
        let mut threads = self.threads.lock().unwrap_or_else(PoisonError::into_inner);
        threads.retain(|thread| !thread.is_finished());
        match (!crate::MODELLED)
            .then(|| spawn(Arc::clone(&job)))
            .flatten()
        {
            Some(thread) => threads.push(thread),
            None => {
                drop(threads);
                job.run();
            }
        }
    }

    /// Waits for every thread that has been started, apart from the caller's own.
    pub(crate) fn join(&self) {
        let mut threads = self.threads.lock().unwrap_or_else(PoisonError::into_inner);
        let is_other = |other: &mut JoinHandle<()>| other.thread().id() != thread::current().id();
        let others = Vec::from_iter(threads.extract_if(.., is_other));
        drop(threads);
        others.into_iter().for_each(|other| _ = other.join());
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
    use std::time::Duration;

    use super::*;

    /// Its first run is slow.
    #[derive(Default)]
    struct Runs {
        started: AtomicU8,
        finished: AtomicU8,
    }

    impl Job for Runs {
        fn run(&self) {
            if self.started.fetch_add(1, Relaxed) == 0 {
                thread::sleep(Duration::from_millis(50));
            }
            self.finished.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn joining_waits_for_an_earlier_thread_too() {
        let (background, runs) = (BackgroundThread::default(), Arc::new(Runs::default()));
        background.set_job(Arc::<Runs>::downgrade(&runs));
        background.start();
        while runs.started.load(Relaxed) == 0 {
            thread::yield_now();
        }
        background.start();
        background.join();
        assert_eq!(runs.finished.load(Relaxed), 2);
    }
}

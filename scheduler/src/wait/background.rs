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
    /// The thread that was started last.
    thread: Mutex<Option<JoinHandle<()>>>,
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
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        *thread = (!crate::MODELLED)
            .then(|| spawn(Arc::clone(&job)))
            .flatten();
        if thread.is_none() {
            drop(thread);
            job.run();
        }
    }

    /// Waits for the thread that was started last. Does nothing if called from that thread, which
    /// would wait for itself.
    pub(crate) fn join(&self) {
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        let other = thread.take_if(|handle| handle.thread().id() != thread::current().id());
        drop(thread);
        drop(other.map(JoinHandle::join));
    }
}

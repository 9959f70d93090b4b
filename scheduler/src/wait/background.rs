//! A thread that exists only while it has work.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};
use std::thread::{self, JoinHandle};

pub(crate) trait Job: Send + Sync {
    fn run(&self);
}

#[derive(Default)]
pub(crate) struct BackgroundThread {
    /// Weak, because the job owns this.
    job: OnceLock<Weak<dyn Job>>,
    thread: Mutex<Option<JoinHandle<()>>>,
}

impl BackgroundThread {
    pub(crate) fn set_job(&self, job: Weak<dyn Job>) {
        self.job.get_or_init(|| job);
    }

    /// Runs the job once. If no thread can be started, or a model checker is running, the caller does it.
    pub(crate) fn start(&self) {
        let Some(job) = self.job.get().and_then(Weak::upgrade) else {
            return;
        };
        let spawn = |job: Arc<dyn Job>| {
            let builder = thread::Builder::new().name("sgt-freeing".to_owned());
            builder.spawn(move || job.run()).ok()
        };
        // Locked first, so that `join` cannot miss a thread that has started.
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        *thread = (!crate::MODELLED)
            .then(|| spawn(Arc::clone(&job)))
            .flatten();
        if thread.is_none() {
            drop(thread);
            job.run();
        }
    }

    /// Waits until the job is done, unless it is the job that calls.
    pub(crate) fn join(&self) {
        let mut thread = self.thread.lock().unwrap_or_else(PoisonError::into_inner);
        let other = thread.take_if(|handle| handle.thread().id() != thread::current().id());
        drop(thread);
        drop(other.map(JoinHandle::join));
    }
}

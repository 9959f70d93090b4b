//! Live queries.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::ReadTransaction;
use super::shared::Shared;
use crate::Error;
use crate::precedence::Kind;
use crate::raw::KnownSend;
use crate::store::Tripwire;
use crate::wait::{Deadline, WaitMode, blocking};

type Query<'q, T, E> = Box<dyn FnMut(&mut ReadTransaction) -> Result<T, E> + Send + 'q>;

/// A live query, from [`Database::watch`](super::Database::watch). It keeps the database open.
///
/// - Each result is that of a committed transaction that only read, and with a
///   [sink](super::CommitSink) it is returned once it is safe.
/// - Changes that come between two calls are merged, and the last is never missed. Values are not
///   compared, so a result may be the same as the one before.
/// - Only a write to what the last run read wakes it: a key, present or not, or the stretch that a
///   scan passed. Between calls it runs nothing, and holds back no commit and no old version.
///
/// The query runs in the caller's thread or task. Under very heavy writing one of its calls may
/// return [`Error::Expired`], and it is then run again, so pass errors on with `?`.
#[must_use = "a watch runs nothing until its `next` is called"]
pub struct Watch<'q, T, E = Error> {
    shared: KnownSend<Arc<Shared>>,
    query: Query<'q, T, E>,
    last_run: LastRun,
}

/// What has become of the reads of the last run.
enum LastRun {
    /// They have changed, or there has been no run.
    Stale,
    Watched(Tripwire),
    ReadNothing,
}

impl<'q, T, E: From<Error>> Watch<'q, T, E> {
    pub(super) fn new(shared: Arc<Shared>, query: Query<'q, T, E>) -> Self {
        Self {
            shared: KnownSend::new(shared),
            query,
            last_run: LastRun::Stale,
        }
    }

    /// The query's result: at once in the first call, and later after the next change.
    ///
    /// # Errors
    /// The query's own, after which the watch goes on. [`Error::Stopped`] in place of a wait, once
    /// the sink has failed or is closed. [`Error::NothingToWaitFor`] if the last run read nothing,
    /// and [`Error::Nested`] inside the closure of one of the database's retry helpers.
    #[expect(clippy::should_implement_trait, reason = "it has no end, and fails")]
    pub fn next(&mut self) -> Result<T, E> {
        blocking(self.wait(WaitMode::Thread, Deadline::Never))?;
        blocking(self.run(WaitMode::Thread))
    }

    /// [`next`](Self::next), or `None` if nothing has changed within `timeout`. The time that the
    /// query and the sink take is not limited.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<T>, E> {
        let has_changed = blocking(self.wait(WaitMode::Thread, Deadline::after(timeout)))?;
        (has_changed.then(|| blocking(self.run(WaitMode::Thread)))).transpose()
    }

    /// [`next`](Self::next) for a task. If the future is dropped, no change is lost.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub async fn next_async(&mut self) -> Result<T, E> {
        self.wait(WaitMode::Task, Deadline::Never).await?;
        self.run(WaitMode::Task).await
    }

    /// Waits until the last run is stale. Returns false at the deadline.
    async fn wait(&mut self, mode: WaitMode, deadline: Deadline) -> Result<bool, Error> {
        let sleep = self.shared.sleep(mode, deadline)?;
        match &self.last_run {
            LastRun::Stale => Ok(true),
            LastRun::Watched(wire) => wire.wait(sleep).await,
            LastRun::ReadNothing => Err(Error::NothingToWaitFor),
        }
    }

    async fn run(&mut self, mode: WaitMode) -> Result<T, E> {
        self.last_run = LastRun::Stale;
        let Shared {
            engine,
            sleepers,
            queue,
            ..
        } = &**self.shared;
        // A declared reader would become a snapshot, which does not know what it has read.
        let mut reader = ReadTransaction::new(engine.begin(Kind::Bare), queue);
        let mut result = (self.query)(&mut reader);
        let mut last_run = match sleepers.tripwire_for(engine, &mut reader.txn) {
            Ok(wire) => wire.map_or(LastRun::Stale, LastRun::Watched),
            Err(_) => LastRun::ReadNothing,
        };
        let mut ending = reader.seen.commit_reads(&mut reader.txn, mode).await;
        if ending.as_ref().is_err_and(Error::is_retryable) {
            // It has expired, so writes are frequent, and the next run need not wait for one.
            reader = ReadTransaction::new(engine.begin(Kind::ReadOnly), queue);
            (result, last_run) = ((self.query)(&mut reader), LastRun::Stale);
            ending = reader.seen.commit_reads(&mut reader.txn, mode).await;
        }
        drop(reader);
        ending?;
        if self.shared.options.acknowledge_early {
            self.shared.flush(mode).await?;
        }
        self.last_run = last_run;
        result
    }
}

impl<T, E> fmt::Debug for Watch<'_, T, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").finish_non_exhaustive()
    }
}

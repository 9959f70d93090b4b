//! Feeds of a table's commits.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Table;
use super::shared::Shared;
use crate::raw::KnownSend;
use crate::store::{FeedLog, LoggedCommit, Subscription};
use crate::wait::{Deadline, WaitMode, blocking};
use crate::{Error, Key, Value};

/// The commits that change one table, from [`Database::subscribe`](super::Database::subscribe). It
/// keeps the database open.
///
/// Each commit comes once and whole, after every commit that it read or overwrote, and with a
/// [sink](super::CommitSink) only once it is safe. A commit whose task was cancelled is there like
/// any other.
///
/// No writer ever waits for a feed. One that falls more than
/// [`Options::feed_bytes`](crate::Options::feed_bytes) behind gets [`Error::Lagged`], until it
/// takes a new [`snapshot`](Self::snapshot). Nothing of a feed is stored, so after a restart begin
/// with a snapshot too.
#[must_use = "a feed keeps commits until they are read"]
pub struct Feed<K: Key, V: Value> {
    subscription: KnownSend<Subscription<K, V>>,
    shared: KnownSend<Arc<Shared>>,
}

/// What one commit did to a table, from a [`Feed`]. It is cheap to clone.
pub struct Commit<K, V> {
    number: u64,
    logged: Arc<LoggedCommit<K, V>>,
}

impl<K, V> Commit<K, V> {
    /// Its place among the table's commits. The numbers rise by one, and all the feeds of a table
    /// agree on them. They start again from 1 when the database is opened.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// Each key that it wrote, once, with the new value, or `None` if it removed the row. Deleting
    /// an absent key is no change.
    pub fn changes(&self) -> impl ExactSizeIterator<Item = (&K, Option<&V>)> {
        (self.logged.changes.iter()).map(|(key, value)| (key, value.as_ref()))
    }
}

impl<K: Key, V: Value> Feed<K, V> {
    pub(super) fn new(shared: Arc<Shared>, table: &Table<K, V>) -> Result<Self, Error> {
        const TYPED: &str = "a table has one type of key and one of value";
        let (info, engine) = (&table.info, &shared.engine);
        info.check_database(engine.core().id)?;
        let log = info.feed_log.get_or_init(|| {
            let (name, rows) = (
                Arc::clone(&info.name),
                engine.protocol().table(table.rows()),
            );
            let weigher = Arc::clone(&info.weigher).downcast().expect(TYPED);
            Arc::new(FeedLog::new(
                name,
                &rows,
                weigher,
                shared.options.feed_bytes,
            ))
        });
        let log: Arc<FeedLog<K, V>> = Arc::clone(log).downcast().expect(TYPED);
        Ok(Self {
            subscription: KnownSend::new(log.subscribe(engine)),
            shared: KnownSend::new(shared),
        })
    }

    /// The next commit. It waits until there is one.
    ///
    /// # Errors
    /// [`Error::Lagged`] if it has fallen too far behind. [`Error::Stopped`] after the last safe
    /// commit, if the sink fails or is closed. [`Error::Nested`] inside a retry helper's closure.
    #[expect(clippy::should_implement_trait, reason = "it has no end, and fails")]
    pub fn next(&mut self) -> Result<Commit<K, V>, Error> {
        blocking(self.next_waiting(WaitMode::Thread))
    }

    /// [`next`](Self::next), or `None` if no commit has come within `timeout`. The time that the
    /// sink takes to make one safe is not limited.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_timeout(&mut self, timeout: Duration) -> Result<Option<Commit<K, V>>, Error> {
        let (mode, deadline) = (WaitMode::Thread, Deadline::after(timeout));
        blocking(next_of(
            &self.shared,
            &mut self.subscription,
            mode,
            deadline,
        ))
    }

    /// [`next`](Self::next) for a task. If the future is dropped, no commit is lost.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_async(&mut self) -> impl Future<Output = Result<Commit<K, V>, Error>> + Send {
        self.next_waiting(WaitMode::Task)
    }

    /// A copy of the whole table as one commit left it. The feed goes on with the commit after that
    /// one, so nothing is lost or repeated. Writers go on meanwhile.
    ///
    /// # Errors
    /// As for [`next`](Self::next), and the feed then stays where it was. It lags only if more
    /// than the limit is committed during this call.
    pub fn snapshot(&mut self) -> Result<BTreeMap<K, V>, Error> {
        blocking(self.snapshot_waiting(WaitMode::Thread))
    }

    /// [`snapshot`](Self::snapshot) for a task. It copies the rows without yielding. If the future
    /// is dropped, the feed stays where it was.
    ///
    /// # Errors
    /// As for [`snapshot`](Self::snapshot).
    pub fn snapshot_async(&mut self) -> impl Future<Output = Result<BTreeMap<K, V>, Error>> + Send {
        self.snapshot_waiting(WaitMode::Task)
    }

    async fn next_waiting(&mut self, mode: WaitMode) -> Result<Commit<K, V>, Error> {
        let next = next_of(&self.shared, &mut self.subscription, mode, Deadline::Never).await?;
        Ok(next.expect("there is no deadline"))
    }

    async fn snapshot_waiting(&mut self, mode: WaitMode) -> Result<BTreeMap<K, V>, Error> {
        let mut fresh = KnownSend::new(self.subscription.log.subscribe(&self.shared.engine));
        // The copy has every commit that is in the log already.
        fresh.skip_all();
        let mut rows = fresh.copy_rows();
        let end = fresh.end();
        while fresh.next < end
            && let Some(entry) = fresh.peek()?
        {
            for (key, value) in &entry.commit.changes {
                rows.remove(key);
                rows.extend(value.clone().map(|value| (key.clone(), value)));
            }
            fresh.advance();
        }
        self.shared.flush(mode).await?;
        self.subscription = fresh;
        Ok(rows)
    }
}

/// Takes the next commit of `subscription` once it is safe. Returns `None` at the deadline.
async fn next_of<K: Key, V: Value>(
    shared: &Shared,
    subscription: &mut Subscription<K, V>,
    mode: WaitMode,
    deadline: Deadline,
) -> Result<Option<Commit<K, V>>, Error> {
    let sleep = shared.sleep(mode, deadline)?;
    while subscription.wait(sleep).await?
        && let Some(entry) = subscription.peek()?
    {
        let outcome = match &shared.queue {
            Some(queue) => queue.wait_until_safe(entry.in_sink, mode).await,
            None => Ok(()),
        };
        // Commits on different keys may be in another order here than in the sink. So one that is
        // safe can come after one that never will be.
        if let Err(Error::Stopped(_)) = outcome {
            subscription.advance();
            continue;
        }
        outcome?;
        subscription.advance();
        let (number, logged) = (entry.number, entry.commit);
        return Ok(Some(Commit { number, logged }));
    }
    Ok(None)
}

impl<K, V> Clone for Commit<K, V> {
    fn clone(&self) -> Self {
        let (number, logged) = (self.number, Arc::clone(&self.logged));
        Self { number, logged }
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for Commit<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Commit").field("number", &self.number))
            .field("changes", &self.logged.changes)
            .finish()
    }
}

impl<K: Key, V: Value> fmt::Debug for Feed<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Feed")
            .field("next", &self.subscription.next))
        .finish_non_exhaustive()
    }
}

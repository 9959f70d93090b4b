//! The retry helper's backoff and priority, for callers that cannot hand over a closure.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use super::Engine;
use super::backoff::Backoff;
use crate::precedence::Kind;
use crate::txn::{FailureReport, Protocol, Txn};
use crate::wait::WaitMode;

/// The backoff and priority of a retry helper, kept across the attempts of one transaction.
///
/// An engine whose transactions are interactive cannot hand a closure to `run`. It keeps one of
/// these for each client, and begins with `begin_attempt` on a
/// [`Store`](crate::Store::begin_attempt), a [`Scheduler`](crate::Scheduler::begin_attempt) or
/// [the STM](crate::stm::begin_attempt). The transaction then has the helper's guarantee: after a
/// few conflicts it gets priority on its keys, and commits.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{Attempts, Error, Store};
///
/// let store = Store::<&str, u32>::new();
/// let mut attempts = Attempts::new();
/// loop {
///     let mut txn = store.begin_attempt(&mut attempts);
///     let outcome = txn.get(&"visits").and_then(|old| txn.put("visits", old.unwrap_or(0) + 1));
///     match outcome.and_then(|()| txn.commit()) {
///         Err(error) if error.is_retryable() => continue,
///         outcome => break outcome?,
///     }
/// }
/// # Ok::<(), Error>(())
/// ```
///
/// - It learns how each attempt ended by itself. After any end but a
///   [retryable](crate::Error::is_retryable) error it forgets the failures, so it can serve the
///   client's next transaction. Between attempts it holds nobody up.
/// - End one attempt before beginning the next, which would otherwise wait for it.
/// - `begin_attempt` may wait for priority, and the attempt's calls may wait for a transaction that
///   has it. A thread that interleaves several such transactions would wait for
///   itself until the priority lapses, so give each client a thread or a task.
/// - In a task, begin with `begin_attempt_async`, and use the transaction's `_async` calls.
#[derive(Default)]
pub struct Attempts(Option<Box<State>>);

#[derive(Default)]
struct State {
    backoff: Backoff,
    /// Made by the first `begin_attempt`. A helper needs none, as it sees its attempts end.
    report: Option<FailureReport>,
    /// Stays set if a task gives up while it waits to begin, so that its failures still count.
    is_beginning: bool,
}

impl Attempts {
    /// Gives a transaction priority once it has failed a few times, or lost some milliseconds.
    #[inline]
    pub const fn new() -> Self {
        Self(None)
    }

    /// Gives a transaction priority from its first attempt, for one that is known to be long.
    ///
    /// Other attempts that would overwrite what it has read then wait for it. `longest` bounds that
    /// wait, so make it more than the transaction takes, its own waits included. If the priority
    /// lapses and the attempt fails, the next gets longer.
    ///
    /// Every transaction that is begun with the result asks for priority. Any number can have it at
    /// once. If two of them conflict, the later may fail, and it then waits for the earlier before
    /// it runs again.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use std::time::Duration;
    /// use sgt::{Attempts, Error, Store};
    ///
    /// let store = Store::<u32, u64>::new();
    /// store.run_with(Attempts::with_priority(Duration::from_secs(5)), |txn| {
    ///     let total = txn.scan(1..).map(|row| Ok(row?.1)).sum::<Result<u64, Error>>()?;
    ///     txn.put(0, total)
    /// })?;
    /// # Ok::<(), Error>(())
    /// ```
    pub fn with_priority(longest: Duration) -> Self {
        let mut attempts = Self::new();
        attempts.backoff().requested = Some(longest);
        attempts
    }

    /// Gives each attempt this label, by which errors and [`Contention`](crate::Contention) name
    /// it. A transaction with a label does not take the fastest path of a commit.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let store = sgt::Store::<&str, u32>::new();
    /// store.run_with(sgt::Attempts::new().label("restock"), |txn| txn.put("tea", 10))?;
    /// # Ok::<(), sgt::Error>(())
    /// ```
    #[must_use]
    pub fn label(mut self, label: impl Into<Arc<str>>) -> Self {
        self.backoff().label = Some(label.into());
        self
    }

    /// Whether it is as [`Self::new`] made it, so that an attempt needs nothing from it.
    #[inline(always)]
    pub(super) fn is_new(&self) -> bool {
        self.0.is_none()
    }

    #[cold]
    pub(super) fn backoff(&mut self) -> &mut Backoff {
        &mut self.0.get_or_insert_default().backoff
    }

    /// Begins an attempt that the caller commits.
    pub(crate) async fn begin<P: Protocol>(
        &mut self,
        engine: &Engine<P>,
        mode: WaitMode,
    ) -> Txn<P> {
        let State {
            backoff,
            report,
            is_beginning,
        } = &mut **self.0.get_or_insert_default();
        let report = report.get_or_insert_default();
        let last = report.lock().take();
        match last {
            Some(failed) => backoff.note_failure(failed),
            None if *is_beginning => {}
            None => backoff.reset(),
        }
        let report = Some(Arc::clone(report));
        *is_beginning = true;
        let txn = backoff.begin(engine, Kind::Attempt, report, mode).await;
        *is_beginning = false;
        txn
    }
}

impl fmt::Debug for Attempts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attempts").finish_non_exhaustive()
    }
}

//! [`Scheduler`]: concurrency control for an engine that owns its storage.
//!
//! # A waiter's place
//!
//! - **Blocked calls** on a key are served in order of arrival, and a newcomer waits behind them. A
//!   place in the queue is no edge, so only an access that was granted can cause an abort. A call
//!   goes to the front if it must precede a waiter as it arrives, or if its place is part of a
//!   deadlock. A retry helper's last resort, its 14th attempt, passes them all. A nested
//!   transaction does so if they leave the key free for a millisecond.
//! - **A retry helper's first attempt on a thread** may take a free key while the first waiter is
//!   still waking. Once that waiter has found the key taken, it is served next. Otherwise every
//!   commit on a hot key would cost a context switch.
//! - **A transaction that has priority, or whose written key another has waited for,** moves up in
//!   the queue that it waits in, because it holds others up meanwhile. It does not if it follows
//!   another transaction, which might be one of the waiters. At most one is put before each waiter,
//!   so the calls served ahead of one are at most twice those that came before it, and one more.
//! - **A blocked range read** that has been overtaken once makes new writers in its range wait for
//!   it.
//! - **After `WouldBlock` or `TimedOut`** nobody is queued. If three holders have failed on cycles
//!   through the refused transaction, the free key is kept for its next call. Other writes get
//!   `WouldBlock`, naming it, at most four times, and a blocking write waits at most a millisecond.

mod transaction;
mod undoable;

use std::fmt;
use std::sync::Arc;

use crate::in_place::InPlace;
use crate::precedence::Kind;
use crate::retry::{self, Attempts, Engine, FromTxn};
use crate::wait::{WaitMode, blocking};
use crate::{Contention, Error, Key, Options, Stats};

pub use transaction::{Prepared, Transaction};
pub use undoable::Undoable;

/// Takes the place of a lock manager. It holds no data: the engine announces each access, and the
/// scheduler grants it, makes it wait, or fails it with the cycle that it would close.
///
/// - An access to a key with another's uncommitted write waits for that writer. A deadlock is a
///   cycle like any other, and a waiter keeps its place against newcomers.
/// - A reader without priority never holds up a writer for longer than its load takes.
/// - The engine writes in place. An [`Undoable`] transaction takes the writes back if it aborts.
///
/// Clones share one scheduler.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
/// use sgt::{Error, Scheduler};
///
/// let rows = [AtomicI64::new(100), AtomicI64::new(0)];
/// let scheduler = Scheduler::<usize>::new();
///
/// scheduler.run_undoable(|txn| {
///     for (key, change) in [(0, -30), (1, 30)] {
///         txn.write(&key)?;
///         let row = &rows[key];
///         let old = row.fetch_add(change, Relaxed);
///         txn.on_abort(move || row.store(old, Relaxed));
///     }
///     Ok::<_, Error>(())
/// })?;
///
/// let mut txn = scheduler.begin().undoable();
/// assert_eq!(txn.read(&1, || rows[1].load(Relaxed))?, 30);
/// txn.commit()?;
/// # Ok::<(), Error>(())
/// ```
pub struct Scheduler<K: Key> {
    engine: Arc<Engine<InPlace<K>>>,
}

impl<K: Key> Scheduler<K> {
    /// A scheduler with the default [`Options`].
    pub fn new() -> Self {
        Self::with_options(Options::new())
    }

    /// A scheduler with these options.
    pub fn with_options(options: Options) -> Self {
        let engine = Arc::new(Engine::new(InPlace::new(&options)));
        Self { engine }
    }

    /// Begins a transaction. A thread may hold many, but one that makes a blocking call to wait for
    /// another of its own waits for ever: interleave them with the `try_` forms.
    #[inline]
    pub fn begin(&self) -> Transaction<K> {
        Transaction::new(self.engine.begin(Kind::Bare))
    }

    /// Begins a transaction with the backoff and priority of [`run_undoable`](Self::run_undoable),
    /// for the caller to commit. See [`Attempts`].
    pub fn begin_attempt(&self, attempts: &mut Attempts) -> Transaction<K> {
        Transaction::new(blocking(attempts.begin(&self.engine, WaitMode::Thread)))
    }

    /// Runs `body` in a transaction and commits it, again and again until no conflict stops it. Any
    /// other error is returned. An attempt that does not commit is [undone](Undoable::on_abort).
    ///
    /// A transaction that starves gets priority on its keys over other callers of the `run` family
    /// and of [`begin_attempt`](Self::begin_attempt), so among them every call finishes.
    ///
    /// # Errors
    /// The body's own error, or
    /// [one that another attempt would not cure](Error#from-a-retry-helper).
    #[inline]
    pub fn run_undoable<'u, T, E: From<Error>>(
        &self,
        body: impl FnMut(&mut Undoable<'u, K>) -> Result<T, E>,
    ) -> Result<T, E> {
        self.run_undoable_with(Attempts::new(), body)
    }

    /// [`run_undoable`](Self::run_undoable) with other `attempts`, such as
    /// [`Attempts::with_priority`].
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    #[inline]
    pub fn run_undoable_with<'u, T, E: From<Error>>(
        &self,
        attempts: Attempts,
        body: impl FnMut(&mut Undoable<'u, K>) -> Result<T, E>,
    ) -> Result<T, E> {
        retry::run(&self.engine, attempts, (), body)
    }

    /// [`run_undoable`](Self::run_undoable) for an engine that keeps its own undo log, which saves
    /// an allocation for each write.
    ///
    /// `undo` runs after every attempt that does not commit, whether it met a conflict, returned an
    /// error or panicked, while the attempt still holds its keys. Both closures get `state`, which
    /// is usually the undo log. A commit leaves `state` as it is, so **clear a log before you use
    /// it again**, or a later failure undoes what was committed.
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    #[inline]
    pub fn run<S, T, E: From<Error>>(
        &self,
        state: &mut S,
        body: impl FnMut(&mut Transaction<K>, &mut S) -> Result<T, E>,
        undo: impl FnMut(&mut S),
    ) -> Result<T, E> {
        self.run_with(Attempts::new(), state, body, undo)
    }

    /// [`run`](Self::run) with other `attempts`, such as [`Attempts::with_priority`].
    ///
    /// # Errors
    /// As for [`run_undoable`](Self::run_undoable).
    #[inline]
    pub fn run_with<S, T, E: From<Error>>(
        &self,
        attempts: Attempts,
        state: &mut S,
        body: impl FnMut(&mut Transaction<K>, &mut S) -> Result<T, E>,
        undo: impl FnMut(&mut S),
    ) -> Result<T, E> {
        retry::run_with_undo(&self.engine, attempts, (), state, body, undo)
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        self.engine.stats()
    }

    /// What transactions have lost time to so far, and which open ones hold commits back.
    pub fn contention(&self) -> Contention {
        self.engine.contention()
    }

    /// How many keys the scheduler keeps anything for: those that an unfinished or retained
    /// transaction has touched, or a commit behind one. A key of the last kind counts once for each
    /// thread that has touched it. This walks the key table.
    pub fn tracked_keys(&self) -> usize {
        self.engine.protocol().tracked_keys()
    }

    /// The live graph as Graphviz DOT, with committed transactions filled. Under load it is not a
    /// snapshot.
    pub fn to_dot(&self) -> String {
        self.engine.core().to_dot()
    }
}

impl<K: Key> Clone for Scheduler<K> {
    fn clone(&self) -> Self {
        let engine = Arc::clone(&self.engine);
        Self { engine }
    }
}

impl<K: Key> Default for Scheduler<K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<K: Key> fmt::Debug for Scheduler<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scheduler").field(&self.stats()).finish()
    }
}

// Declared last, so that rustdoc lists each `_async` twin after the plain calls.
mod tasks;

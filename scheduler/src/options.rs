//! Settings of a store, a database or a scheduler.

use std::time::Duration;

use sgt_graph::{Coarse, Concurrent, Indexed};

use crate::topology::GraphChoice;

/// Which serial orders may explain what committed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Isolation {
    /// Only orders that respect real time: a transaction comes after every one that committed
    /// before it began.
    #[default]
    StrictSerializable,
    /// Any order. Fewer transactions abort, but one may be ordered before another that committed
    /// before it began, and so miss that one's writes:
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::{Isolation, Options, Store};
    ///
    /// let store = Store::with_options(Options::new().isolation(Isolation::Serializable));
    /// let mut open = store.begin();
    /// open.get(&'x')?;
    ///
    /// let mut earlier = store.begin();
    /// earlier.put('x', 1)?;
    /// earlier.commit()?;
    ///
    /// let mut later = store.begin_read_only();
    /// assert_eq!(later.get(&'x')?, None); // ordered before `open`, so before `earlier`
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// Every commit that follows an open transaction, through any chain of conflicts, is then
    /// [retained](Options::retention_limit) until that one ends.
    Serializable,
}

/// Settings for [`Store::with_options`](crate::Store::with_options),
/// [`Database::with_options`](crate::Database::with_options) and
/// [`Scheduler::with_options`](crate::Scheduler::with_options).
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::{Isolation, Options, Scheduler};
///
/// let options = Options::new()
///     .isolation(Isolation::Serializable)
///     .retention_limit(10_000);
/// let scheduler = Scheduler::<u64>::with_options(options);
/// ```
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct Options {
    pub(crate) isolation: Isolation,
    pub(crate) graph: GraphChoice,
    pub(crate) retention_limit: usize,
    pub(crate) retention_bytes: Option<usize>,
    pub(crate) claim_wait: Duration,
    pub(crate) ordered_index: bool,
    pub(crate) strong_hashing: bool,
    pub(crate) acknowledge_early: bool,
    pub(crate) commit_queue_bytes: usize,
    pub(crate) feed_bytes: usize,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            isolation: Isolation::default(),
            graph: match cfg!(sgt_loom) {
                // The graph has models of its own. Here its atomics would only multiply loom's
                // schedules.
                true => GraphChoice::of::<Coarse>(),
                false => GraphChoice::of::<Indexed>(),
            },
            retention_limit: 250_000,
            retention_bytes: None,
            claim_wait: Duration::from_millis(20),
            ordered_index: false,
            strong_hashing: false,
            acknowledge_early: false,
            commit_queue_bytes: 4 << 20,
            feed_bytes: 16 << 20,
        }
    }

    /// Sets the isolation level. The default is [`Isolation::StrictSerializable`].
    pub fn isolation(mut self, isolation: Isolation) -> Self {
        self.isolation = isolation;
        self
    }

    /// Runs on graph variant `G`. The default, [`Indexed`], is the tuned one.
    pub fn graph<G: Concurrent>(mut self) -> Self {
        self.graph = GraphChoice::of::<G>();
        self
    }

    /// Sets how many committed transactions may be retained behind open ones. The default is
    /// 250,000.
    ///
    /// A commit that follows an open transaction only because it began later is not
    /// [retained](crate::Stats::retained). What it leaves in its keys counts only in bytes.
    ///
    /// Past this limit, or [the one in bytes](Self::retention_bytes), the transactions that have
    /// held commits back the longest get [`Error::Expired`](crate::Error::Expired), until half the
    /// limit is free. If one has written in place or prepared, new transactions get
    /// [`Error::Overloaded`](crate::Error::Overloaded) until it finishes.
    pub fn retention_limit(mut self, transactions: usize) -> Self {
        self.retention_limit = transactions;
        self
    }

    /// Sets how much memory may be retained behind open transactions. The default is 2,000 bytes
    /// for each transaction of the [retention limit](Self::retention_limit), which is 500 MB.
    ///
    /// It counts retained transactions, their accesses and ranges, edges, and old versions. It also
    /// counts the distinct keys and ranges that the other commits behind an open transaction have
    /// touched. What a key or value owns on the heap counts only
    /// [with a weigher](crate::Store::with_weigher).
    pub fn retention_bytes(mut self, bytes: usize) -> Self {
        self.retention_bytes = Some(bytes);
        self
    }

    /// Keeps keys in order from the start, so that no scan or range read pauses to sort them. By
    /// default that begins at the first one, and a store or a table that is never scanned pays
    /// nothing for it.
    pub fn ordered_index(mut self, from_the_start: bool) -> Self {
        self.ordered_index = from_the_start;
        self
    }

    /// Hashes keys as the standard `HashMap` does, at some cost in speed. Set this if an adversary
    /// can choose keys and time the replies: with the default, foldhash, they could find keys that
    /// collide, and make every access to those slow.
    pub fn strong_hashing(mut self, is_strong: bool) -> Self {
        self.strong_hashing = is_strong;
        self
    }

    /// Sets how long [`get_for_update`](crate::store::Transaction::get_for_update) waits for a
    /// key's claim before it takes it over. The default is 20 ms. A `Scheduler` has no claims.
    ///
    /// A sleeper in [`retry`](crate::store::Transaction::retry) waits as long for those that were
    /// woken ahead of it.
    pub fn claim_wait(mut self, longest: Duration) -> Self {
        self.claim_wait = longest;
        self
    }

    /// In a database with a [sink](crate::database::CommitSink), lets a transaction end before what
    /// it wrote or read is safe. The sink gets each commit shortly after, so a crash loses only the
    /// last few, each whole. [`flush`](crate::Database::flush) waits for them.
    pub fn acknowledge_early(mut self, is_early: bool) -> Self {
        self.acknowledge_early = is_early;
        self
    }

    /// Sets how many bytes of commits may be queued for a [sink](crate::database::CommitSink)
    /// before the next has to wait. The default is 4 MB. As much again may be in the sink's hands.
    pub fn commit_queue_bytes(mut self, bytes: usize) -> Self {
        self.commit_queue_bytes = bytes;
        self
    }

    /// Sets how many bytes of a table's commits are kept for [feeds](crate::database::Feed) that
    /// have yet to read them. The default is 16 MB. A feed that falls further behind gets
    /// [`Error::Lagged`](crate::Error::Lagged).
    ///
    /// What a key or value owns on the heap counts only [with a
    /// weigher](crate::Table::weighed_by). No commit counts as more than half the limit, so one
    /// large commit does not make a feed lag.
    pub fn feed_bytes(mut self, bytes: usize) -> Self {
        self.feed_bytes = bytes;
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

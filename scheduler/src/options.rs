//! Settings of a store or scheduler.

use std::time::Duration;

use sgt_graph::{Concurrent, Indexed};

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
    /// use sgt_scheduler::{Isolation, Options, Store};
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
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    Serializable,
}

/// Settings for [`Store::with_options`](crate::Store::with_options) and
/// [`Scheduler::with_options`](crate::Scheduler::with_options).
///
/// ```
/// use sgt_scheduler::{Isolation, Options, Scheduler};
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
    pub(crate) claim_wait: Duration,
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            isolation: Isolation::default(),
            graph: GraphChoice::of::<Indexed>(),
            retention_limit: 250_000,
            claim_wait: Duration::from_millis(20),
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
    /// Past the limit, or past 32 times as many edges, the transactions that have held commits back
    /// the longest get [`Error::Expired`](crate::Error::Expired), until half the limit is free. If
    /// one has written in place or prepared, new transactions get
    /// [`Error::Overloaded`](crate::Error::Overloaded) until it finishes.
    pub fn retention_limit(mut self, transactions: usize) -> Self {
        self.retention_limit = transactions;
        self
    }

    /// Sets how long [`get_for_update`](crate::store::Transaction::get_for_update) waits for a
    /// key's claim before it takes it over. The default is 20 ms. A `Scheduler` has no claims.
    pub fn claim_wait(mut self, longest: Duration) -> Self {
        self.claim_wait = longest;
        self
    }
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

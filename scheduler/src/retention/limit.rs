//! The limit on what is retained, which bounds the memory that a forgotten transaction can hold.

use std::sync::Arc;

use super::cascade::Cascade;
use super::expiry::holders_to_expire;
use crate::precedence::{Core, Phase, Record, Released, Size};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::tuning::DEFAULT_BYTES_EACH;
use crate::wait::Latch;
use crate::{Error, Options};

/// In `most_bytes`, means that the limit in bytes follows the limit in transactions.
const UNSET: u64 = u64::MAX;

pub(crate) struct Limit {
    /// The limit in transactions.
    most_retained: AtomicUsize,
    /// The limit in bytes, or [`UNSET`].
    most_bytes: AtomicU64,
    /// After a search that found nobody to expire, the retained bytes at which to search again.
    next_search_at: AtomicU64,
    /// True from an expiry until its cascade has started. [`Self::enforce`] expires nobody else
    /// meanwhile, because the size counters are too high until then.
    is_expiring: AtomicBool,
    /// True if `blocker` is set. `begin` reads only this.
    overloaded: AtomicBool,
    /// A transaction that should have been expired, but has written in place or prepared.
    blocker: Latch<Option<Arc<Record>>>,
}

impl Limit {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            most_retained: AtomicUsize::new(options.retention_limit),
            most_bytes: AtomicU64::new(options.retention_bytes.map_or(UNSET, set_to)),
            next_search_at: AtomicU64::new(0),
            is_expiring: AtomicBool::new(false),
            overloaded: AtomicBool::new(false),
            blocker: Latch::new(None),
        }
    }

    pub(crate) fn set_transactions(&self, transactions: usize) {
        self.most_retained.store(transactions, Relaxed);
    }

    pub(crate) fn set_bytes(&self, bytes: usize) {
        self.most_bytes.store(set_to(bytes), Relaxed);
    }

    /// The limit, in both transactions and bytes.
    fn size(&self) -> Size {
        let transactions = self.most_retained.load(Relaxed) as u64;
        let bytes = match self.most_bytes.load(Relaxed) {
            UNSET => transactions.saturating_mul(DEFAULT_BYTES_EACH),
            bytes => bytes,
        };
        Size {
            transactions,
            bytes,
        }
    }

    /// The limit as errors report it: in transactions, and also in bytes if `retained` has passed
    /// only that.
    fn as_reported(&self, retained: Size) -> (usize, Option<usize>) {
        let limit = self.size();
        let in_bytes =
            (retained.transactions <= limit.transactions).then_some(limit.bytes as usize);
        (limit.transactions as usize, in_bytes)
    }

    /// True if [`Self::check_overload`] may fail.
    #[inline(always)]
    pub(crate) fn is_overloaded(&self) -> bool {
        self.overloaded.load(Relaxed)
    }

    /// Refuses a new transaction while one that cannot be expired keeps the graph over the limit.
    pub(crate) fn check_overload(&self, core: &Core) -> Result<(), Error> {
        if !self.is_overloaded() {
            return Ok(());
        }
        let (mut blocker, size) = (self.blocker.lock(), core.retained_size());
        if let Some(holder) = &*blocker
            && holder.phase() == Phase::Writing
            && size.exceeds(self.size())
        {
            let (holder, (limit, byte_limit)) = (holder.name(), self.as_reported(size));
            return Err(Error::Overloaded {
                holder,
                limit,
                byte_limit,
            });
        }
        *blocker = None;
        self.overloaded.store(false, Relaxed);
        Ok(())
    }

    /// If the graph is past the limit, expires the transactions that hold the commits back. Call it
    /// after each commit that was retained, and as stamps pile up. If the result has edges, start
    /// their cascade and then call [`Self::end_expiry`].
    pub(super) fn enforce(&self, core: &Core, cascade: &Cascade) -> Released {
        let mut released = Released::default();
        // A transaction is spared only if it holds back at most half the limit, and it is blamed
        // for whole generations. So a generation must stay smaller than that half.
        core.generations.close_beyond(self.size().bytes / 3);
        if !core.retained_size().exceeds(self.size()) {
            if self.next_search_at.load(Relaxed) > 0 {
                self.next_search_at.store(0, Relaxed);
            }
            return released;
        }
        // Committers queue here while one of them searches, which also stops the growth.
        let mut blocker = self.blocker.lock();
        if self.is_expiring.load(Acquire) {
            return released;
        }
        let size = core.retained_size();
        if blocker.is_some()
            || cascade.has_queued_departures()
            || !size.exceeds(self.size())
            || size.bytes <= self.next_search_at.load(Relaxed)
        {
            return released;
        }
        let (mut expired, mut awaited) = (Vec::new(), None);
        let chosen = holders_to_expire(core, self.size());
        let next_search_at = match chosen.is_empty() {
            true => size.bytes + size.bytes / 8,
            false => 0,
        };
        self.next_search_at.store(next_search_at, Relaxed);
        let (limit, byte_limit) = self.as_reported(size);
        for (id, holder) in chosen {
            let mut parts = holder.latch();
            if holder.id() != id || parts.edges.successors().is_empty() {
                continue;
            }
            let txn = parts.name(&holder);
            if holder.start_expiring() {
                expired.push(txn.clone());
                let error = Error::Expired {
                    txn,
                    limit,
                    byte_limit,
                };
                released.append(core.evict(&holder, &mut parts, Phase::Expired, error));
            } else if holder.phase() == Phase::Writing {
                // This holder keeps the same commits, so expiring the later holders would free
                // little.
                awaited = Some(txn);
                *blocker = Some(Arc::clone(&holder));
                self.overloaded.store(true, Relaxed);
                break;
            }
        }
        self.is_expiring.store(released.has_edges(), Relaxed);
        drop(blocker);
        for txn in expired {
            tracing::warn!(target: "sgt", %txn, limit, "expired: it held back too many commits");
        }
        if let Some(txn) = awaited {
            tracing::warn!(target: "sgt", %txn, limit, "refusing new transactions until this one ends");
        }
        released
    }

    /// Lets [`Self::enforce`] expire transactions again, once the last expiry's cascade has
    /// started.
    pub(super) fn end_expiry(&self) {
        self.is_expiring.store(false, Release);
    }
}

/// The value of `most_bytes` for a limit that the user has set, which must not be taken for
/// [`UNSET`].
fn set_to(bytes: usize) -> u64 {
    (bytes as u64).min(UNSET - 1)
}

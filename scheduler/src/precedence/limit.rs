//! The limit on what is retained, which bounds the memory that a forgotten transaction can hold.

use std::sync::Arc;

use super::size::Size;
use super::{Core, Phase, Record, Released};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use crate::wait::Latch;
use crate::{Error, Options};

/// What each transaction of the limit allows, unless a limit in bytes is set.
const DEFAULT_BYTES_EACH: u64 = 2000;
const UNSET: u64 = u64::MAX;

pub(super) struct Limit {
    most_retained: AtomicUsize,
    most_bytes: AtomicU64,
    /// After a search that found nobody to expire, the retained bytes at which to search again.
    next_search_at: AtomicU64,
    /// Whether holders have been expired, and the sizes do not show it yet.
    is_expiring: AtomicBool,
    /// Whether `blocker` is set; `begin` reads only this.
    overloaded: AtomicBool,
    /// The transaction that should have been expired but is pinned.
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

    pub(super) fn end_expiry(&self) {
        self.is_expiring.store(false, Release);
    }

    /// The limit in bytes, if `retained` has passed only that.
    fn passed_in_bytes(&self, retained: Size) -> Option<usize> {
        let limit = self.size();
        (retained.transactions <= limit.transactions).then_some(limit.bytes as usize)
    }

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
}

fn set_to(bytes: usize) -> u64 {
    (bytes as u64).min(UNSET - 1)
}

impl Core {
    pub(crate) fn set_retention_limit(&self, transactions: usize) {
        self.limit.most_retained.store(transactions, Relaxed);
    }

    pub(crate) fn set_retention_bytes(&self, bytes: usize) {
        self.limit.most_bytes.store(set_to(bytes), Relaxed);
    }

    fn retention_limit(&self) -> usize {
        self.limit.most_retained.load(Relaxed)
    }

    /// Why an evicted transaction was put out of the graph.
    #[cold]
    pub(crate) fn eviction_of(&self, record: &Record) -> Error {
        let links = record.latch();
        (links.fatal_cycle.clone().map(Error::Conflict)).unwrap_or_else(|| Error::Expired {
            txn: links.name(record),
            limit: self.retention_limit(),
            byte_limit: links.rare.as_ref().and_then(|rare| rare.passed_byte_limit),
        })
    }

    #[inline(always)]
    pub(crate) fn is_overloaded(&self) -> bool {
        self.limit.overloaded.load(Relaxed)
    }

    pub(crate) fn check_overload(&self) -> Result<(), Error> {
        if !self.is_overloaded() {
            return Ok(());
        }
        let limit = self.retention_limit();
        let mut blocker = self.limit.blocker.lock();
        if let Some(holder) = &*blocker
            && holder.phase() == Phase::Pinned
            && self.retained_size().exceeds(self.limit.size())
        {
            let holder = holder.name();
            let byte_limit = self.limit.passed_in_bytes(self.retained_size());
            return Err(Error::Overloaded {
                holder,
                limit,
                byte_limit,
            });
        }
        *blocker = None;
        self.limit.overloaded.store(false, Relaxed);
        Ok(())
    }

    pub(super) fn retained_size(&self) -> Size {
        Size {
            transactions: self.retained() as u64,
            bytes: self.sizes.bytes.now() + self.stamps.bytes(),
        }
    }

    /// Called after a commit that was retained, and as stamps pile up. Past the limit, expires the transactions that
    /// hold the commits back.
    pub(crate) fn enforce_limit(&self) -> Released {
        let limit = self.retention_limit();
        let mut released = Released::default();
        // A transaction is spared if it holds back half the limit, so a generation must be smaller than that.
        self.stamps.close_beyond(self.limit.size().bytes / 3);
        if !self.retained_size().exceeds(self.limit.size()) {
            if self.limit.next_search_at.load(Relaxed) > 0 {
                self.limit.next_search_at.store(0, Relaxed);
            }
            return released;
        }
        // Committers queue here while one of them searches, which also stops the growth.
        let mut blocker = self.limit.blocker.lock();
        if self.limit.is_expiring.load(Acquire) {
            return released;
        }
        let size = self.retained_size();
        if blocker.is_some()
            || self.has_queued_departures()
            || !size.exceeds(self.limit.size())
            || size.bytes <= self.limit.next_search_at.load(Relaxed)
        {
            return released;
        }
        let (mut expired, mut awaited) = (Vec::new(), None);
        let chosen = self.holders_to_expire(self.limit.size());
        let next_search_at = match chosen.is_empty() {
            true => size.bytes + size.bytes / 8,
            false => 0,
        };
        self.limit.next_search_at.store(next_search_at, Relaxed);
        for (id, holder) in chosen {
            let mut links = holder.latch();
            if holder.id() != id || links.successors.is_empty() {
                continue;
            }
            if holder.leave_active(Phase::Expired) {
                released.append(self.leave(&holder, &mut links, Phase::Expired));
                links.rare_mut().passed_byte_limit = self.limit.passed_in_bytes(size);
                expired.push(links.name(&holder));
            } else if holder.phase() == Phase::Pinned {
                // This holder keeps the same commits, so expiring the later holders would free little.
                awaited = Some(links.name(&holder));
                *blocker = Some(Arc::clone(&holder));
                self.limit.overloaded.store(true, Relaxed);
                break;
            }
        }
        released.is_expiry = !released.edges.is_empty();
        self.limit.is_expiring.store(released.is_expiry, Relaxed);
        drop(blocker);
        for txn in expired {
            tracing::warn!(target: "sgt", %txn, limit, "expired: it held back too many commits");
        }
        if let Some(txn) = awaited {
            tracing::warn!(target: "sgt", %txn, limit, "refusing new transactions until this one ends");
        }
        released
    }
}

//! The limit on retained transactions, which bounds the memory that a forgotten one can hold.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use super::{Core, Phase, Record, Released, clock, walk};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::wait::Latch;
use crate::{Error, TxnId};

pub(super) struct Limit {
    most_retained: AtomicUsize,
    /// After a search that found nobody to expire, the retained size at which to search again.
    next_search_at: AtomicUsize,
    /// Whether `blocker` is set; `begin` reads only this.
    overloaded: AtomicBool,
    /// The transaction that should have been expired but is pinned.
    blocker: Latch<Option<Arc<Record>>>,
}

impl Limit {
    pub(super) fn new(most_retained: usize) -> Self {
        Self {
            most_retained: AtomicUsize::new(most_retained),
            next_search_at: AtomicUsize::new(0),
            overloaded: AtomicBool::new(false),
            blocker: Latch::new(None),
        }
    }

    #[inline]
    pub(super) fn is_overloaded(&self) -> bool {
        self.overloaded.load(Relaxed)
    }
}

impl Core {
    pub(crate) fn set_retention_limit(&self, transactions: usize) {
        self.limit.most_retained.store(transactions, Relaxed);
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
        })
    }

    pub(super) fn check_overload(&self) -> Result<(), Error> {
        if !self.limit.is_overloaded() {
            return Ok(());
        }
        let limit = self.retention_limit();
        let mut blocker = self.limit.blocker.lock();
        if let Some(holder) = &*blocker
            && holder.phase() == Phase::Pinned
            && self.retained_size() > limit
        {
            let holder = holder.name();
            return Err(Error::Overloaded { holder, limit });
        }
        *blocker = None;
        self.limit.overloaded.store(false, Relaxed);
        Ok(())
    }

    fn retained_size(&self) -> usize {
        let edges = self.sizes.edges.load(Relaxed);
        RetainedSize {
            retained: self.retained(),
            edges,
        }
        .size()
    }

    /// Called after a commit that was retained. Past the limit, expires the transactions that
    /// hold the commits back.
    pub(crate) fn enforce_limit(&self) -> Released {
        let limit = self.retention_limit();
        let mut released = Released::default();
        if self.retained_size() <= limit {
            if self.limit.next_search_at.load(Relaxed) > 0 {
                self.limit.next_search_at.store(0, Relaxed);
            }
            return released;
        }
        // Committers queue here while one of them searches, which also stops the growth.
        let mut blocker = self.limit.blocker.lock();
        let retained_size = self.retained_size();
        if blocker.is_some() || retained_size <= limit.max(self.limit.next_search_at.load(Relaxed))
        {
            return released;
        }
        let (mut expired, mut awaited) = (Vec::new(), None);
        let chosen = self.holders_to_expire(limit);
        let next_search_at = if chosen.is_empty() {
            retained_size + limit / 8
        } else {
            0
        };
        self.limit.next_search_at.store(next_search_at, Relaxed);
        for (id, holder) in chosen {
            let mut links = holder.latch();
            if holder.id() != id || links.successors.is_empty() {
                continue;
            }
            if holder.leave_active(Phase::Expired) {
                released.append(self.leave(&holder, &mut links, Phase::Expired));
                expired.push(links.name(&holder));
            } else if holder.phase() == Phase::Pinned {
                // This holder keeps the same commits, so expiring the later holders would free little.
                awaited = Some(links.name(&holder));
                *blocker = Some(Arc::clone(&holder));
                self.limit.overloaded.store(true, Relaxed);
                break;
            }
        }
        drop(blocker);
        for txn in expired {
            tracing::warn!(target: "sgt", %txn, limit, "expired: it held back too many commits");
        }
        if let Some(txn) = awaited {
            tracing::warn!(target: "sgt", %txn, limit, "refusing new transactions until this one ends");
        }
        released
    }

    /// The open transactions to end, earliest first, so that the rest hold back at most half of
    /// `limit`. The margin spreads the cost of this walk over many commits.
    ///
    /// The list is empty if a cascade under way is already freeing the excess.
    fn holders_to_expire(&self, limit: usize) -> Vec<(TxnId, Arc<Record>)> {
        let mut holders: Vec<_> = (self.open_records().into_iter())
            .filter_map(|record| Some((holding_since(&record)?, record.id(), record)))
            .collect();
        holders.sort_by_key(|&(since, ..)| Reverse(since));
        let (mut seen, mut to_free) = (HashSet::new(), HashSet::new());
        let (mut kept, mut total) = (RetainedSize::default(), RetainedSize::default());
        let mut chosen = Vec::new();
        for (_, id, holder) in holders {
            let (mut with_holder, mut visited) = (kept, Vec::new());
            let mut holds_freed = false;
            walk(&holder, &mut seen, |record, links| {
                visited.push(record.id());
                let mut successors = links.successors.iter();
                holds_freed |= successors.any(|edge| to_free.contains(&edge.target.id()));
                let retained = record.phase() == Phase::Retained && !clock::is_clock(record.id());
                with_holder.add(retained, links.incoming);
                total.add(retained, links.incoming);
            });
            if holds_freed || with_holder.size() > limit / 2 {
                to_free.extend(visited);
                chosen.push((id, holder));
            } else {
                kept = with_holder;
            }
        }
        if total.size() <= limit {
            chosen.clear();
        }
        chosen.reverse();
        chosen
    }
}

/// What is retained, in the limit's terms.
#[derive(Clone, Copy, Default)]
struct RetainedSize {
    retained: usize,
    edges: usize,
}

impl RetainedSize {
    /// Edges usually number a few a transaction, but overlapping ranges can make them quadratic.
    fn size(self) -> usize {
        const EDGES_A_TRANSACTION: usize = 32;
        self.retained.max(self.edges / EDGES_A_TRANSACTION)
    }

    fn add(&mut self, retained: bool, incoming: usize) {
        self.retained += usize::from(retained);
        self.edges += incoming;
    }
}

/// When the first commit that directly follows this transaction was retained, if any does.
fn holding_since(record: &Record) -> Option<u64> {
    // A read-only transaction becomes a snapshot when its predecessors leave, so those are the
    // ones to expire.
    if record.phase() == Phase::ReadOnly {
        return None;
    }
    let links = record.latch();
    let targets = links.successors.iter().map(|edge| &edge.target);
    let retained = targets.filter(|target| target.phase() == Phase::Retained);
    retained
        .map(|target| target.retained_at.load(Relaxed))
        .min()
}

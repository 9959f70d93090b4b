//! The limit on retained transactions, which stops a forgotten one from eating the machine.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::sync::Arc;

use super::{Aftermath, Core, Phase, Record, clock, walk};
use crate::sync::Mutex;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::{Error, TxnId};

pub(super) struct Limit {
    most_retained: AtomicUsize,
    /// After a walk that blamed nobody, the burden up to which another is not worth it.
    excused: AtomicUsize,
    /// Whether `blocker` is set; `begin` reads only this.
    overloaded: AtomicBool,
    /// The transaction that should have been expired but is pinned.
    blocker: Mutex<Option<Arc<Record>>>,
}

impl Limit {
    pub(super) fn new(most_retained: usize) -> Self {
        Self {
            most_retained: AtomicUsize::new(most_retained),
            excused: AtomicUsize::new(0),
            overloaded: AtomicBool::new(false),
            blocker: Mutex::new(None),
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

    #[cold]
    pub(crate) fn expiry_of(&self, record: &Record) -> Error {
        Error::Expired {
            txn: record.name(),
            limit: self.retention_limit(),
        }
    }

    pub(super) fn check_overload(&self) -> Result<(), Error> {
        if !self.limit.is_overloaded() {
            return Ok(());
        }
        let limit = self.retention_limit();
        let mut blocker = self.limit.blocker.lock();
        if let Some(holder) = &*blocker
            && holder.phase() == Phase::Pinned
            && self.burden() > limit
        {
            let holder = holder.name();
            return Err(Error::Overloaded { holder, limit });
        }
        *blocker = None;
        self.limit.overloaded.store(false, Relaxed);
        Ok(())
    }

    fn burden(&self) -> usize {
        let edges = self.sizes.edges.load(Relaxed);
        Burden {
            retained: self.retained(),
            edges,
        }
        .size()
    }

    /// Called after a commit that was retained. Past the limit, expires whoever is to blame.
    pub(crate) fn enforce_limit(&self) -> Aftermath {
        let limit = self.retention_limit();
        let mut aftermath = Aftermath::default();
        if self.burden() <= limit {
            if self.limit.excused.load(Relaxed) > 0 {
                self.limit.excused.store(0, Relaxed);
            }
            return aftermath;
        }
        // Committers queue here while one of them searches, which also stops the growth.
        let mut blocker = self.limit.blocker.lock();
        let burden = self.burden();
        if blocker.is_some() || burden <= limit.max(self.limit.excused.load(Relaxed)) {
            return aftermath;
        }
        let (mut expired, mut awaited) = (Vec::new(), None);
        let worst = self.worst_holders(limit);
        let excused = if worst.is_empty() {
            burden + limit / 8
        } else {
            0
        };
        self.limit.excused.store(excused, Relaxed);
        for (id, holder) in worst {
            let mut links = holder.latch();
            if holder.id() != id || links.successors.is_empty() {
                continue;
            }
            if holder.leave_active(Phase::Expired) {
                aftermath.append(self.leave(&holder, &mut links, Phase::Expired));
                expired.push(links.name(&holder));
            } else if holder.phase() == Phase::Pinned {
                // Expiring those after it would free little.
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
        aftermath
    }

    /// The open transactions to end, earliest first, so that the rest hold back at most half of
    /// `limit`. The margin spreads the cost of this walk over many commits.
    ///
    /// There are none if what is past the limit is already on its way out.
    fn worst_holders(&self, limit: usize) -> Vec<(TxnId, Arc<Record>)> {
        let mut holders: Vec<_> = (self.open_records().into_iter())
            .filter_map(|record| Some((holding_since(&record)?, record.id(), record)))
            .collect();
        holders.sort_by_key(|&(since, ..)| Reverse(since));
        let (mut seen, mut condemned) = (HashSet::new(), HashSet::new());
        let (mut spared, mut total) = (Burden::default(), Burden::default());
        let mut worst = Vec::new();
        for (_, id, holder) in holders {
            let (mut with_holder, mut visited) = (spared, Vec::new());
            let mut holds_condemned = false;
            walk(&holder, &mut seen, |record, links| {
                visited.push(record.id());
                let mut successors = links.successors.iter();
                holds_condemned |= successors.any(|edge| condemned.contains(&edge.target.id()));
                let retained = record.phase() == Phase::Retained && !clock::is_clock(record.id());
                with_holder.add(retained, links.incoming);
                total.add(retained, links.incoming);
            });
            if holds_condemned || with_holder.size() > limit / 2 {
                condemned.extend(visited);
                worst.push((id, holder));
            } else {
                spared = with_holder;
            }
        }
        if total.size() <= limit {
            worst.clear();
        }
        worst.reverse();
        worst
    }
}

/// What is retained, in the limit's terms.
#[derive(Clone, Copy, Default)]
struct Burden {
    retained: usize,
    edges: usize,
}

impl Burden {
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
    // It will leave by itself when the open transaction before it does.
    if record.phase() == Phase::Observing {
        return None;
    }
    let links = record.latch();
    let targets = links.successors.iter().map(|edge| &edge.target);
    let retained = targets.filter(|target| target.phase() == Phase::Retained);
    retained
        .map(|target| target.retained_at.load(Relaxed))
        .min()
}

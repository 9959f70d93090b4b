//! The limit on retained transactions, which stops a forgotten one from eating the machine.

use std::collections::HashSet;
use std::sync::Arc;

use super::{Aftermath, Core, Phase, Record, clock, walk};
use crate::sync::Mutex;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::{Error, TxnId};

pub(super) struct Limit {
    most_retained: AtomicUsize,
    /// Whether `blocker` is set; `begin` reads only this.
    overloaded: AtomicBool,
    /// The transaction that should have been expired but is pinned.
    blocker: Mutex<Option<Arc<Record>>>,
}

impl Limit {
    pub(super) fn new(most_retained: usize) -> Self {
        Self {
            most_retained: AtomicUsize::new(most_retained),
            overloaded: AtomicBool::new(false),
            blocker: Mutex::new(None),
        }
    }
}

impl Core {
    pub(crate) fn set_retention_limit(&self, transactions: usize) {
        self.limit.most_retained.store(transactions, Relaxed);
    }

    fn retention_limit(&self) -> usize {
        self.limit.most_retained.load(Relaxed)
    }

    pub(crate) fn expiry_of(&self, record: &Record) -> Error {
        Error::Expired {
            txn: record.name(),
            limit: self.retention_limit(),
        }
    }

    #[inline]
    pub(super) fn check_overload(&self) -> Result<(), Error> {
        if self.limit.overloaded.load(Relaxed) {
            self.recheck_overload()
        } else {
            Ok(())
        }
    }

    #[cold]
    fn recheck_overload(&self) -> Result<(), Error> {
        let limit = self.retention_limit();
        let mut blocker = self.limit.blocker.lock();
        if let Some(holder) = &*blocker
            && holder.phase() == Phase::Pinned
            && self.retained() > limit
        {
            let holder = holder.name();
            return Err(Error::Overloaded { holder, limit });
        }
        *blocker = None;
        self.limit.overloaded.store(false, Relaxed);
        Ok(())
    }

    /// Called after a commit that was retained. Past the limit, expires the worst holder.
    pub(crate) fn enforce_limit(&self) -> Aftermath {
        let limit = self.retention_limit();
        if self.retained() <= limit {
            return Aftermath::default();
        }
        // Committers queue here while one of them searches, which also stops the growth.
        let mut blocker = self.limit.blocker.lock();
        if blocker.is_some() || self.retained() <= limit {
            return Aftermath::default();
        }
        let Some((holder, id)) = self.worst_holder(limit) else {
            return Aftermath::default();
        };
        let mut links = holder.links.lock();
        if holder.id() != id {
            return Aftermath::default();
        }
        let name = links.name(&holder);
        if holder.leave_active(Phase::Expired) {
            let aftermath = self.leave(&holder, &mut links, Phase::Expired);
            drop((links, blocker));
            tracing::warn!(target: "sgt", txn = %name, limit, "expired: it held back too many commits");
            return aftermath;
        }
        drop(links);
        if holder.phase() == Phase::Pinned {
            *blocker = Some(holder);
            self.limit.overloaded.store(true, Relaxed);
            drop(blocker);
            tracing::warn!(target: "sgt", txn = %name, limit, "refusing new transactions until this one ends");
        }
        Aftermath::default()
    }

    /// The open transaction with the most retained descendants, if open transactions together hold
    /// back more than `limit`. If they do not, the rest are already on their way out.
    fn worst_holder(&self, limit: usize) -> Option<(Arc<Record>, TxnId)> {
        // A descendant counts for the first holder that reaches it, so the earliest goes first.
        let mut holders: Vec<_> = (self.open_records().into_iter())
            .filter(|record| record.phase() != Phase::Observing)
            .filter_map(|record| Some((holding_since(&record)?, record.id(), record)))
            .collect();
        holders.sort_by_key(|&(since, ..)| since);
        let mut seen = HashSet::new();
        let mut total = 0;
        let mut worst = (0, None);
        for (_, id, holder) in holders {
            let mut held = 0;
            walk(&holder, &mut seen, |record, _| {
                held +=
                    usize::from(record.phase() == Phase::Retained && !clock::is_clock(record.id()));
            });
            total += held;
            if held > worst.0 {
                worst = (held, Some((holder, id)));
            }
        }
        worst.1.filter(|_| total > limit)
    }
}

/// Ranks a transaction by how early it began to hold others back, or `None` if it holds none. One
/// that follows nothing comes first, then by the clock.
fn holding_since(record: &Record) -> Option<(bool, u64)> {
    let links = record.links.lock();
    let ticks = links
        .live_successors()
        .map(|edge| match edge.target.clock_after.load(Relaxed) {
            0 => u64::MAX,
            tick => tick,
        });
    Some((links.incoming > 0, ticks.min()?))
}

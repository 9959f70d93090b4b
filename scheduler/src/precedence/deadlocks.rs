//! Breaking a cycle of waits without failing the transaction that finds it.
//!
//! A waiter follows the one ahead of it in a queue by a *soft* edge, so that a deadlock through the
//! queue is a cycle. No access has been granted in that order, so the edge can be dropped, and the
//! waiter then passes the queue. PostgreSQL's deadlock detector treats its queues likewise.
//!
//! A cycle with no soft edge needs a victim. If a protected transaction finds it, another member is
//! *wounded*.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::sync::Arc;

use super::record::{Flag, Links};
use super::{Core, Link, Phase, Record, Released, walk};
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::Relaxed;
use crate::{Cycle, EdgeKind, TxnId};

impl Record {
    /// Whether a soft edge to it has been dropped since [`Self::forget_unqueued`].
    pub(crate) fn is_unqueued(&self) -> bool {
        self.has(Flag::Unqueued)
    }

    pub(crate) fn forget_unqueued(&self) {
        if self.is_unqueued() {
            self.clear(Flag::Unqueued);
        }
    }

    /// A bare transaction may be wounded only while it is in a call that waits, which will notice.
    pub(crate) fn set_blocked(&self, is_blocked: bool) {
        self.latch().is_blocked = is_blocked;
    }

    /// From now on it is not wounded.
    #[inline]
    pub(crate) fn set_prepared(&self) {
        self.set(Flag::Prepared);
        if self.was_latched() {
            // A wound that is under way ends first, and a later one sees the flag.
            drop(self.latch());
        }
    }
}

impl Core {
    /// Makes an edge that exists permanent, if it is soft and `cause` is not.
    pub(super) fn harden(&self, source: &mut Links, target: &Record, cause: Cause) {
        if source.has_soft_edges
            && !cause.is_soft
            && let Some(edge) = (source.successors.iter_mut()).rfind(|edge| target.is(&edge.target))
            && edge.reason.cause.is_soft
        {
            self.sizes.bytes.free(edge.bytes());
            edge.reason.cause = cause;
            self.sizes.bytes.add(edge.bytes());
        }
    }

    /// Orders `waiter` after one that is `ahead` of it by a soft edge, and says whether it could.
    pub(crate) fn link_softly(
        &self,
        ahead: &Arc<Record>,
        waiter: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> bool {
        let mut cause = Cause::on_key(kind, key);
        cause.is_soft = true;
        !waiter.is(ahead) && matches!(self.link_for(ahead, waiter, cause), Link::Made)
    }

    /// Evicts `victim` because of `cycle`, unless it may not be wounded or has committed.
    pub(crate) fn wound(&self, victim: &Record, cycle: impl FnOnce() -> Cycle) -> Option<Released> {
        let mut links = victim.latch();
        if !victim.phase().is_in_graph() {
            return Some(Released::default());
        }
        let may = (victim.is_attempt() || links.is_blocked) && !victim.has(Flag::Prepared);
        (may && victim.phase().is_open()).then(|| {
            links.fatal_cycle = Some(cycle());
            self.leave(victim, &mut links, Phase::Wounded)
        })
    }

    /// Breaks a `cycle` that `caller` would close, so that it can try again. Returns `None` if the
    /// caller has to fail. It wounds none of `spared`.
    pub(crate) fn break_cycle(
        &self,
        caller: &Arc<Record>,
        cycle: &Cycle,
        spared: &[Arc<Record>],
    ) -> Option<Released> {
        let soft = cycle.edges().iter().find(|edge| edge.cause.is_soft);
        if soft.is_none() && !caller.is_protected() {
            return None;
        }
        let mut descendants = HashMap::new();
        walk(
            caller,
            &mut HashSet::new(),
            &mut { usize::MAX },
            |record, _, _| {
                descendants.insert(record.id(), Arc::clone(record));
            },
        );
        // A member that is not found has left, which has broken the cycle already.
        if let Some(edge) = soft {
            let source = descendants.get(&edge.from().id());
            return Some(source.map_or_else(Released::default, |source| {
                self.unqueue(source, edge.to().id())
            }));
        }
        // The member nearest the cycle's end holds what the caller wants.
        let others = cycle.edges().iter().enumerate().skip(1).rev();
        let mut others = others.filter(|(_, edge)| !edge.cause.is_from_departed);
        others.find_map(|(index, edge)| match descendants.get(&edge.from().id()) {
            Some(member) if spared.iter().any(|outer| member.is(outer)) => None,
            Some(member) => self.wound(member, || cycle.starting_at(index)),
            None => Some(Released::default()),
        })
    }

    /// Drops a soft edge, and has its target pass the queue.
    fn unqueue(&self, source: &Record, target: TxnId) -> Released {
        let mut released = self.drop_soft_edge(source, target);
        if let Some(edge) = released.edges.first() {
            edge.target.set(Flag::Unqueued);
            let waiters = edge.target.changed.notify();
            released.append(waiters.into());
        }
        released
    }

    pub(crate) fn drop_soft_edge(&self, source: &Record, target: TxnId) -> Released {
        let mut links = source.latch();
        let mut edges = links.successors.iter();
        let Some(index) =
            edges.position(|edge| edge.target.id() == target && edge.reason.cause.is_soft)
        else {
            return Released::default();
        };
        self.topology.disconnect(source.id(), target);
        let edge = links.successors.remove(index);
        self.sizes.departing.fetch_add(1, Relaxed);
        Released {
            edges: vec![edge],
            ..Released::default()
        }
    }
}

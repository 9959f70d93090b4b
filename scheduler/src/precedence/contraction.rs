//! Letting a clock vertex stand for the commits of its era.
//!
//! A commit that follows only its era's clock vertex has that vertex's ancestors, and no others. So it need not stay
//! in the graph. It leaves a [`Stamp`] in the keys that it touched, and whoever would have followed it follows the
//! clock vertex instead. That is *contraction*, and it is why a slow transaction does not retain what comes after it.
//!
//! - A transaction is *anchored*, by an edge from its era's vertex, just before it gets its first outgoing edge.
//!   Until then it is on no cycle.
//! - An edge *holds* its target in the graph unless it is such an anchor, or joins two clock vertices.
//! - A commit or a clock vertex that nothing holds leaves. The clock vertex before it takes over those of its outgoing
//!   edges that their targets' own eras do not imply.
//!
//! The edges that are taken over are added before the old vertex is removed, so no path is ever missing. They get the
//! cycle check like any other, though they cannot fail it. In a graph with no order, that check restarts a racing search,
//! which might otherwise see neither the old path nor the new. All of this runs under the chain's latch.

use std::fmt::Debug;
use std::sync::Arc;

use super::clock::{Chain, is_clock};
use super::departure::Released;
use super::explanation::{Reason, Step, trace};
use super::record::{Links, Successor};
use super::{Core, Link, Phase, Record, Stamp};
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::Relaxed;
use crate::wait::LatchGuard;
use crate::{EdgeKind, TxnId};

/// A record's latch, and the chain's if its leaving needs that.
pub(super) struct Leaving<'c> {
    pub(super) links: LatchGuard<'c, Links>,
    chain: Option<LatchGuard<'c, Chain>>,
}

/// Whether an edge between the two would keep `to` in the graph once it has committed.
pub(super) fn holds(from: &Record, to: &Record) -> bool {
    !is_clock(from.id()) || !from.precedes_by_clock(to.id())
}

impl Core {
    /// Whether `record` has yet to be anchored, and may have an era.
    pub(super) fn lacks_anchor(&self, record: &Record, links: &Links) -> bool {
        !links.is_anchored && self.stamp_of(record) != Stamp::NONE
    }

    pub(super) fn anchor(&self, record: &Arc<Record>) {
        let chain = self.clock.chain.lock();
        if let Some(era) = chain.era(record.id()) {
            self.connect(era, record, Cause::REAL_TIME.into());
        }
        record.latch().is_anchored = true;
    }

    /// The stamp that `record` would leave if it committed now.
    #[inline(always)]
    pub(crate) fn stamp_of(&self, record: &Record) -> Stamp {
        match record.has_era() && self.clock.is_live(Stamp::of(record.id())) {
            true => Stamp::of(record.id()),
            false => Stamp::NONE,
        }
    }

    /// The stamp that goes in place of `record`'s marks. Only a commit that has left has one.
    #[inline(always)]
    pub(crate) fn stamp_left_by(&self, record: &Record) -> Stamp {
        match record.has_era() && record.phase() == Phase::Left {
            true => self.stamp_of(record),
            false => Stamp::NONE,
        }
    }

    /// Orders the commit that left `stamp` before `to`, unless that would close a cycle.
    pub(crate) fn link_stamp(
        &self,
        stamp: Stamp,
        to: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Link {
        if !self.clock.may_be_later(stamp, to.id()) {
            return Link::SourceGone;
        }
        let step = self.stamps.step_from(stamp, Cause::on_key(kind, key));
        let chain = self.clock.chain.lock();
        let Some(era) = chain.era(stamp.id()).filter(|era| holds(era, to)) else {
            return Link::SourceGone;
        };
        let link = self.connect(era, to, Reason::through(step));
        drop(chain);
        if let Link::Made = link {
            tracing::trace!(target: "sgt", from = stamp.id().0, to = to.id().0, %kind, ?key, "edge");
        }
        link
    }

    /// Makes sure that `reader` goes on preceding the clock vertex that `path` leads to, because it is about to read a
    /// version from before that vertex's era. Says whether the path was still there.
    ///
    /// A path through an open transaction can vanish (rule 3), so it is replaced by an edge that remembers it.
    pub(crate) fn keep_path(&self, reader: &Arc<Record>, path: &[TxnId]) -> bool {
        let _chain = self.clock.chain.lock();
        let Some(traced) = trace(reader, path) else {
            return false;
        };
        !traced.may_vanish
            || matches!(
                self.connect(reader, &traced.end, Reason::along(traced.steps)),
                Link::Made
            )
    }

    /// Latches a transaction that may be about to leave as a commit.
    pub(super) fn latch_to_leave<'c>(
        &'c self,
        record: &'c Record,
        links: LatchGuard<'c, Links>,
    ) -> Leaving<'c> {
        let (stamp, mut successors) = (self.stamp_of(record), links.successors.iter());
        let may_be_taken_over =
            |edge: &Successor| edge.is_live() && self.clock.may_be_later(stamp, edge.target.id());
        if links.holding > 0 || stamp == Stamp::NONE || !successors.any(may_be_taken_over) {
            return Leaving { links, chain: None };
        }
        drop(links);
        let chain = Some(self.clock.chain.lock());
        let links = record.latch();
        Leaving { links, chain }
    }

    /// Takes a commit that nothing holds out of the graph.
    pub(super) fn contract(
        &self,
        record: &Record,
        Leaving { mut links, chain }: Leaving<'_>,
    ) -> Released {
        let Some(era) = chain.as_ref().and_then(|chain| chain.era(record.id())) else {
            return self.leave(record, &mut links, Phase::Left);
        };
        let departed = Step::of_departed(record, &links);
        let (released, vertex) = self.leave_but_vertex(record, &mut links, Phase::Left);
        drop(links);
        for edge in &released.edges {
            if holds(era, &edge.target) {
                let step = departed.with_cause(edge.reason.cause.clone());
                self.connect(era, &edge.target, Reason::through(step));
            }
        }
        vertex.inspect(|vertex| self.topology.remove(vertex));
        released
    }

    /// Takes a clock vertex that nothing holds out of the graph. Its era joins the one before. If there is none, its
    /// stamps die, and this returns true.
    pub(super) fn contract_clock(&self, clock: &Arc<Record>, released: &mut Released) -> bool {
        let (mut chain, tick) = (self.clock.chain.lock(), clock.horizon.get());
        let mut links = clock.latch();
        // `keep_path` may have added an edge since the caller looked.
        if !clock.phase().is_in_graph() || links.holding > 0 {
            return false;
        }
        let (own, vertex) = self.leave_but_vertex(clock, &mut links, Phase::Left);
        drop(links);
        self.sizes.clocks.fetch_sub(1, Relaxed);
        chain.vertices.remove(&tick);
        let previous = chain.vertices.range(..tick).next_back();
        if let Some((_, previous)) = previous {
            let is_taken_over = |edge: &&Successor| !edge.holds || holds(previous, &edge.target);
            for edge in own.edges.iter().filter(is_taken_over) {
                self.connect(previous, &edge.target, edge.reason.clone());
            }
        }
        vertex.inspect(|vertex| self.topology.remove(vertex));
        released.append(own);
        self.snapshots.exclusively(|| self.clock.publish(&chain));
        previous.is_none()
    }
}

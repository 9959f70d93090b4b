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

use super::clock::Chain;
use super::core::Core;
use super::edge_list::Successor;
use super::edges::{Link, holds};
use super::explanation::trace;
use super::phase::Phase;
use super::reason::Reason;
use super::record::{Parts, Record};
use super::released::Released;
use super::ticks::Stamp;
use crate::cycle::Cause;
use crate::wait::LatchGuard;
use crate::{EdgeKind, TxnId};

/// A record's latch, and the chain's if its leaving needs that.
pub(super) struct Leaving<'c> {
    pub(super) parts: LatchGuard<'c, Parts>,
    chain: Option<LatchGuard<'c, Chain>>,
}

impl Core {
    /// Whether `record` has yet to be anchored, and may have an era.
    pub(super) fn lacks_anchor(&self, record: &Record, parts: &Parts) -> bool {
        !parts.edges.is_anchored() && self.stamp_of(record) != Stamp::NONE
    }

    pub(super) fn anchor(&self, record: &Arc<Record>) {
        let chain = self.clock.chain.lock();
        if let Some(era) = chain.era(record.id()) {
            self.connect(era, record, Cause::REAL_TIME.into());
        }
        record.latch().edges.set_anchored();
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

    /// Keeps the label and the nesting of a commit that is about to leave `stamp`, if it has either, for a cycle to report.
    pub(crate) fn keep_name(&self, record: &Record, stamp: Stamp) {
        let named = record.latch().step(record, Cause::REAL_TIME);
        if named.name.label.is_some() || !named.nested_in.is_empty() {
            self.generations.add_name(&self.clock, stamp, named);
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
        let step = self.generations.step_from(stamp, Cause::on_key(kind, key));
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
        parts: LatchGuard<'c, Parts>,
    ) -> Leaving<'c> {
        let (stamp, mut successors) = (self.stamp_of(record), parts.edges.successors().iter());
        let may_be_taken_over = |edge: &Successor<Record>| {
            edge.is_live() && self.clock.may_be_later(stamp, edge.target.id())
        };
        if parts.edges.is_held() || stamp == Stamp::NONE || !successors.any(may_be_taken_over) {
            return Leaving { parts, chain: None };
        }
        drop(parts);
        let chain = Some(self.clock.chain.lock());
        let parts = record.latch();
        Leaving { parts, chain }
    }

    /// Takes a commit that nothing holds out of the graph.
    pub(super) fn contract(
        &self,
        record: &Record,
        Leaving { mut parts, chain }: Leaving<'_>,
    ) -> Released {
        let Some(era) = chain.as_ref().and_then(|chain| chain.era(record.id())) else {
            return self.leave(record, &mut parts, Phase::Left);
        };
        let departed = parts.step(record, Cause::REAL_TIME);
        let (released, vertex) = self.leave_but_vertex(record, &mut parts, Phase::Left);
        drop(parts);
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
        let mut parts = clock.latch();
        // `keep_path` may have added an edge since the caller looked.
        if !clock.phase().is_in_graph() || parts.edges.is_held() {
            return false;
        }
        let (own, vertex) = self.leave_but_vertex(clock, &mut parts, Phase::Left);
        drop(parts);
        self.sizes.free_clock();
        chain.vertices.remove(&tick);
        let previous = chain.vertices.range(..tick).next_back();
        if let Some((_, previous)) = previous {
            let is_taken_over =
                |edge: &&Successor<Record>| !edge.holds || holds(previous, &edge.target);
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

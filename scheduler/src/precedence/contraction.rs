//! Letting a clock vertex stand for the commits of its era.
//!
//! Suppose that a commit's only incoming edge is from its era's clock vertex. Whatever precedes the
//! commit then precedes that vertex, so an edge from the vertex closes a cycle exactly when an edge
//! from the commit would. The commit can therefore leave the graph. It leaves a [`Stamp`] in the
//! keys that it touched, and a transaction that would have followed it follows the clock vertex
//! instead. This is *contraction*, and it is why one slow transaction does not keep every later
//! commit in the graph.
//!
//! - A transaction is *anchored*, by an edge from its era's vertex, just before it gets its first
//!   outgoing edge. Until then it is on no cycle, so it does not need the anchor.
//! - An edge *holds* its target in the graph, unless it is an anchor or joins two clock vertices.
//! - A commit or a clock vertex that no edge holds leaves the graph. The clock vertex before it
//!   takes over its outgoing edges, except where the target's own era implies the edge.
//!
//! Edges are taken over under the chain's latch, and before the old vertex is removed, so no path
//! is ever missing. The new edges cannot close a cycle, but they get the cycle check like any
//! other. In a graph variant that keeps no topological order, that check restarts a racing search,
//! which might otherwise see neither the old path nor the new one.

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

/// The latches that [`Core::contract`] needs: the record's, and also the chain's if a clock vertex
/// may have to take over some of the record's edges.
pub(super) struct Leaving<'c> {
    pub(super) parts: LatchGuard<'c, Parts>,
    chain: Option<LatchGuard<'c, Chain>>,
}

impl Core {
    /// True if `record` is of a live era and has not been anchored yet.
    pub(super) fn lacks_anchor(&self, record: &Record, parts: &Parts) -> bool {
        !parts.edges.is_anchored() && self.stamp_of(record) != Stamp::NONE
    }

    /// Adds the edge to `record` from its era's clock vertex, if there still is one, and notes that
    /// it is anchored. The caller must hold no record's latch (rule 5).
    pub(super) fn anchor(&self, record: &Arc<Record>) {
        let chain = self.clock.chain.lock();
        if let Some(era) = chain.era(record.id()) {
            self.connect(era, record, Cause::REAL_TIME.into());
        }
        record.latch().edges.set_anchored();
    }

    /// The stamp that `record` would leave if it committed now: its id while its era has a clock
    /// vertex, and otherwise `NONE`.
    #[inline(always)]
    pub(crate) fn stamp_of(&self, record: &Record) -> Stamp {
        match record.has_era() && self.clock.is_live(Stamp::of(record.id())) {
            true => Stamp::of(record.id()),
            false => Stamp::NONE,
        }
    }

    /// The stamp that replaces `record`'s marks in keys and ranges. Returns `NONE` unless the
    /// transaction has committed and left the graph, and its era is still live.
    #[inline(always)]
    pub(crate) fn stamp_left_by(&self, record: &Record) -> Stamp {
        match record.has_era() && record.phase() == Phase::Left {
            true => self.stamp_of(record),
            false => Stamp::NONE,
        }
    }

    /// Saves the label and the nesting of a commit that is about to leave `stamp`, if it has
    /// either. A stamp is only an id, so a cycle through it could not report them otherwise.
    pub(crate) fn keep_name(&self, record: &Record, stamp: Stamp) {
        let named = record.latch().step(record, Cause::REAL_TIME);
        if named.name.label.is_some() || !named.nested_in.is_empty() {
            self.generations.add_name(&self.clock, stamp, named);
        }
    }

    /// Orders the commit that left `stamp` before `to`, unless that would close a cycle. The edge
    /// comes from the clock vertex of the stamp's era, and remembers the commit and `key`.
    ///
    /// Returns [`Link::SourceGone`] if no edge is needed, because the stamp is dead or `to` is of
    /// the same era or a later one.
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

    /// Makes sure that `reader` goes on preceding the clock vertex at the end of `path`, because it
    /// is about to read a version from before that vertex's era. Returns false if the path has gone
    /// already, or no edge can replace it. The reader must then choose a version again.
    ///
    /// A path through an open transaction can vanish (rule 3). For such a path this adds a direct
    /// edge, which remembers the path so that a cycle can still be explained.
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

    /// Given the latch of a transaction that may be about to leave as a commit, adds the chain's
    /// latch if [`Self::contract`] may need it.
    ///
    /// The chain's latch comes first (rule 5), so the record's may be released for a moment. The
    /// caller must check the record's state after this call.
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

    /// Takes a commit that no edge holds out of the graph. Its era's clock vertex takes over its
    /// edges to transactions that began before that era. The other targets follow the vertex
    /// anyway.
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

    /// Takes a clock vertex out of the graph, unless an edge holds it, and adds its outgoing edges
    /// to `released`.
    ///
    /// The previous clock vertex takes over the era and the edges. If there is no previous one, the
    /// era's stamps die. Only then does this return true, and the caller frees the dead
    /// generations.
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
            // Anchors and the edge to the next clock vertex always move. Any other edge moves
            // unless its target is of `previous`'s era, and so follows that vertex anyway.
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

//! Adding an edge.
//!
//! [`Core::link`] asks for an edge, and tells the caller exactly what happened. [`Core::follow`]
//! and its variants wrap that for the usual case, where the target is the calling transaction and a
//! refusal is its error.

use std::collections::HashSet;
use std::fmt::Debug;
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::core::Core;
use super::edge_list::Successor;
use super::phase::Phase;
use super::reason::{Reason, Refusal};
use super::record::{Parts, Record};
use super::ticks::{Stamp, is_clock};
use crate::cycle::Cause;
use crate::topology::VertexHandle;
use crate::tuning::FEW_PREDECESSORS;
use crate::wait::{LatchGuard, Wakeups};
use crate::{EdgeKind, Error};

/// The result of asking for an edge.
pub(crate) enum Link {
    /// The edge is in the graph, or a path of committed vertices implies it (rule 3).
    Made,
    /// No edge is needed: the source has left the graph, and left no stamp that the target has yet
    /// to follow.
    SourceGone,
    /// The source was asleep, as in `retry`. It has been aborted instead of getting the edge,
    /// and runs again once the caller drops these wake-ups.
    SourceWoken(Wakeups),
    /// The target has left the graph, so no edge was added.
    TargetGone,
    /// The edge would close a cycle, because a path already leads from the target to the source.
    Refused(Box<Refusal>),
}

/// True if the edge `from → to` would keep `to` in the graph after its commit. Every edge does,
/// except one from a clock vertex to a transaction or a clock vertex that came after its tick.
pub(super) fn holds(from: &Record, to: &Record) -> bool {
    !is_clock(from.id()) || !from.precedes_by_clock(to.id())
}

impl Core {
    /// False if `to` certainly needs no edge to follow `from`. This takes no latch, so it is a
    /// cheap test before [`Self::link`].
    #[inline]
    pub(crate) fn may_need_edge(&self, from: &Record, to: &Record) -> bool {
        match from.phase() {
            Phase::Left => self.clock.may_be_later(Stamp::of(from.id()), to.id()),
            phase => phase.is_in_graph() && !from.precedes_by_clock(to.id()),
        }
    }

    /// Orders `from` before `to` because of `key`, unless that would close a cycle. If `from` has
    /// been contracted, the edge comes from the clock vertex that stands for it.
    pub(crate) fn link(
        &self,
        from: &Arc<Record>,
        to: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Link {
        let link = match from.phase().is_in_graph() {
            true if from.precedes_by_clock(to.id()) => return Link::Made,
            true => self.link_for(from, to, Cause::on_key(kind, key)),
            false => Link::SourceGone,
        };
        match link {
            Link::SourceGone => self.link_stamp(self.stamp_left_by(from), to, kind, key),
            Link::Made => {
                tracing::trace!(target: "sgt", from = from.id().0, to = to.id().0, %kind, ?key, "edge");
                link
            }
            _ => link,
        }
    }

    /// Orders `earlier` before the calling transaction, or returns the error for the cycle that
    /// this would close. If `earlier` was asleep in `retry`, dropping the result wakes it.
    ///
    /// If the caller has been evicted, this adds no edge and still succeeds. The caller finds out
    /// at its next check for eviction.
    pub(crate) fn follow_and_wake(
        &self,
        earlier: &Arc<Record>,
        caller: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Result<Wakeups, Error> {
        self.link_or_explain(caller, || self.link(earlier, caller, kind, key))
    }

    /// [`Self::follow_and_wake`] for an `earlier` that cannot be asleep in `retry`, so that there
    /// is nobody to wake.
    pub(crate) fn follow(
        &self,
        earlier: &Arc<Record>,
        caller: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Result<(), Error> {
        self.follow_and_wake(earlier, caller, kind, key).map(drop)
    }

    /// [`Self::follow`] for the commit that left `stamp`.
    pub(crate) fn follow_stamp(
        &self,
        stamp: Stamp,
        caller: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Result<(), Error> {
        (self.link_or_explain(caller, || self.link_stamp(stamp, caller, kind, key))).map(drop)
    }

    /// Calls `link`, which asks for an edge to `caller`, and turns a refusal into an error. If the
    /// cycle has gone by the time it is explained, this asks for the edge again.
    fn link_or_explain(
        &self,
        caller: &Arc<Record>,
        link: impl Fn() -> Link,
    ) -> Result<Wakeups, Error> {
        loop {
            match link() {
                Link::Refused(refusal) => {
                    if let Some(error) = self.explain(caller, *refusal) {
                        return Err(error);
                    }
                }
                Link::SourceWoken(sleeper) => return Ok(sleeper),
                _ => return Ok(Wakeups::default()),
            }
        }
    }

    /// Adds an edge from the transaction `from`, after anchoring it if need be. A source that can
    /// leave the graph instead does so: a declared reader becomes a snapshot, and a sleeper is
    /// aborted.
    fn link_for(&self, from: &Arc<Record>, to: &Arc<Record>, cause: Cause) -> Link {
        loop {
            let (mut source, mut target) = latch_both(from, to);
            if !to.phase().is_in_graph() {
                return Link::TargetGone;
            }
            self.detach_if_first(from, &mut source);
            if from.phase() == Phase::Sleeping {
                // This edge means that the sleeper must wake and run again. Aborting it now,
                // instead of adding the edge, spares `to` from being retained behind it.
                source.edges.sweep(&self.sizes);
                return Link::SourceWoken(
                    self.leave(from, &mut source, Phase::Aborted).take_waiters(),
                );
            }
            if !from.phase().is_in_graph() {
                return Link::SourceGone;
            }
            // A declared reader that did not become a snapshot above has an era or a predecessor.
            // It becomes a snapshot when its last incoming edge goes, so it must have one before it
            // gets an outgoing edge. If it has none, anchor it and look again.
            let has_no_edge = from.phase() == Phase::ReadOnly && !source.edges.has_incoming();
            if !has_no_edge && !self.lacks_anchor(from, &source) {
                return self.add_edge((from, &mut source), (to, &mut target), cause.into());
            }
            drop((source, target));
            self.anchor(from);
        }
    }

    /// Adds an edge to or from a clock vertex, if both ends are still in the graph. The caller must
    /// hold the chain's latch, and neither record's.
    pub(super) fn connect(&self, from: &Arc<Record>, to: &Arc<Record>, reason: Reason) -> Link {
        let (mut source, mut target) = latch_both(from, to);
        match (from.phase().is_in_graph(), to.phase().is_in_graph()) {
            (_, false) => Link::TargetGone,
            (false, _) => Link::SourceGone,
            _ => self.add_edge((from, &mut source), (to, &mut target), reason),
        }
    }

    /// Adds an edge between two latched records that are in the graph: first to the underlying
    /// graph, which checks for a cycle, and then to their own lists. An edge that is already there
    /// keeps its first reason.
    fn add_edge(
        &self,
        (from, source): (&Arc<Record>, &mut Parts),
        (to, target): (&Arc<Record>, &mut Parts),
        reason: Reason,
    ) -> Link {
        let (tail, head) = (self.vertex(from, source), self.vertex(to, target));
        let is_new = match self.topology.connect(tail, head) {
            Ok(is_new) => is_new,
            Err(path) => return Link::Refused(Box::new(Refusal { path, reason })),
        };
        if !is_new {
            return Link::Made;
        }
        if self.keeps_real_time() && from.phase().is_open() && to.phase().is_open() {
            target.edges.add_open_predecessor(from);
        }
        let edge = Successor {
            target: Arc::clone(to),
            reason,
            holds: holds(from, to),
        };
        target.edges.count_incoming(edge.holds);
        source.edges.add_successor(edge, &self.sizes);
        Link::Made
    }

    /// The latched `record`'s vertex in the underlying graph, which is inserted at its first edge.
    fn vertex<'p>(&self, record: &Record, parts: &'p mut Parts) -> &'p VertexHandle {
        (parts.edges).vertex(record.is_attempt(), || self.topology.insert(record.id()))
    }
}

/// Shortens a long list of a writer's `predecessors`, by dropping commits that need no edge of
/// their own.
///
/// If retained commits A and B are both in the list, and A's latest edge is `A → B`, then the edge
/// from B implies the one from A (rule 3). Without this, a run of transactions that each scan a
/// range and append to it would get an edge for every pair.
pub(crate) fn drop_implied(predecessors: &mut Vec<Arc<Record>>) {
    if predecessors.len() <= FEW_PREDECESSORS {
        return;
    }
    let is_retained = |record: &Record| record.phase() == Phase::Retained;
    let retained = predecessors.iter().filter(|record| is_retained(record));
    let retained = HashSet::<_, FixedState>::from_iter(retained.map(|record| record.id()));
    let is_among_them = |edge: &Successor<Record>| retained.contains(&edge.target.id());
    predecessors.retain(|record| {
        !is_retained(record)
            || !record
                .latch()
                .edges
                .live_successors()
                .next_back()
                .is_some_and(is_among_them)
    });
}

/// Latches two records in order of address (rule 5), and returns the guards in the order of the
/// arguments.
fn latch_both<'a>(a: &'a Record, b: &'a Record) -> (LatchGuard<'a, Parts>, LatchGuard<'a, Parts>) {
    debug_assert!(!a.is(b), "a transaction does not conflict with itself");
    if a.address() < b.address() {
        let first = a.latch();
        (first, b.latch())
    } else {
        let first = b.latch();
        (a.latch(), first)
    }
}

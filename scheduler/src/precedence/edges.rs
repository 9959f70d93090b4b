//! Adding an edge.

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

/// What came of asking for an edge.
pub(crate) enum Link {
    /// The edge is in the graph, or implied for good.
    Made,
    /// The source has left, and needs no edge.
    SourceGone,
    /// The source was parked in `retry`, and has left to run again.
    SourceWoken(Wakeups),
    /// The target has left.
    TargetGone,
    /// The target already leads to the source.
    Refused(Box<Refusal>),
}

/// Whether an edge between the two would keep `to` in the graph once it has committed.
pub(super) fn holds(from: &Record, to: &Record) -> bool {
    !is_clock(from.id()) || !from.precedes_by_clock(to.id())
}

impl Core {
    /// Whether `to` may need an edge to follow `from`.
    #[inline]
    pub(crate) fn may_need_edge(&self, from: &Record, to: &Record) -> bool {
        match from.phase() {
            Phase::Left => self.clock.may_be_later(Stamp::of(from.id()), to.id()),
            phase => phase.is_in_graph() && !from.precedes_by_clock(to.id()),
        }
    }

    /// Orders `from` before `to` because of `key`, unless that would close a cycle.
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

    /// Orders `earlier` before the calling transaction, or says why that cannot be. If `earlier` was
    /// parked in `retry`, the result wakes it.
    ///
    /// If the caller has been evicted this succeeds, and the caller's next check finds that out.
    pub(crate) fn follow_and_wake(
        &self,
        earlier: &Arc<Record>,
        caller: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Result<Wakeups, Error> {
        self.link_or_explain(caller, || self.link(earlier, caller, kind, key))
    }

    /// [`Self::follow_and_wake`] where `earlier` is never parked in `retry`.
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

    /// Adds an edge from a transaction, which it first anchors.
    fn link_for(&self, from: &Arc<Record>, to: &Arc<Record>, cause: Cause) -> Link {
        loop {
            let (mut source, mut target) = latch_both(from, to);
            if !to.phase().is_in_graph() {
                return Link::TargetGone;
            }
            self.detach_if_first(from, &mut source);
            if from.phase() == Phase::Sleeping {
                // It will run again anyway, and ending it here spares `to` from being retained.
                source.edges.sweep(&self.sizes);
                return Link::SourceWoken(
                    self.leave(from, &mut source, Phase::Aborted).take_waiters(),
                );
            }
            if !from.phase().is_in_graph() {
                return Link::SourceGone;
            }
            // A declared reader that is not a snapshot has an era or a predecessor. It must keep an incoming edge, whose
            // going will make it one.
            let has_no_edge = from.phase() == Phase::ReadOnly && !source.edges.has_incoming();
            if !has_no_edge && !self.lacks_anchor(from, &source) {
                return self.add_edge((from, &mut source), (to, &mut target), cause.into());
            }
            drop((source, target));
            self.anchor(from);
        }
    }

    /// Adds an edge to or from a clock vertex. The chain's latch must be held.
    pub(super) fn connect(&self, from: &Arc<Record>, to: &Arc<Record>, reason: Reason) -> Link {
        let (mut source, mut target) = latch_both(from, to);
        match (from.phase().is_in_graph(), to.phase().is_in_graph()) {
            (_, false) => Link::TargetGone,
            (false, _) => Link::SourceGone,
            _ => self.add_edge((from, &mut source), (to, &mut target), reason),
        }
    }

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

    fn vertex<'p>(&self, record: &Record, parts: &'p mut Parts) -> &'p VertexHandle {
        (parts.edges).vertex(record.is_attempt(), || self.topology.insert(record.id()))
    }
}

/// Drops from a writer's many `predecessors` the commits whose latest edge leads to another commit among
/// them, which implies theirs (rule 3). A chain of appends would otherwise get an edge for every pair.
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

//! Adding an edge, and explaining one that was refused.

use std::collections::HashSet;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Instant;

use foldhash::fast::FixedState;

use super::record::{Flag, Links, Successor};
use super::size::ABORTED_BYTES;
use super::{Core, Phase, Record};
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::Relaxed;
use crate::topology::VertexHandle;
use crate::wait::{LatchGuard, Wakeups};
use crate::{Cycle, Edge, EdgeKind, Error, TxnId};

/// What came of asking for an edge.
pub(crate) enum Link {
    /// The edge is in the graph, or implied for good.
    Made,
    /// The source has left, so it needs no edge.
    SourceGone,
    /// The source was parked in `retry`, and has left to run again.
    SourceWoken(Wakeups),
    /// The target has left.
    TargetGone,
    /// The target already leads to the source by this path.
    Refused(Vec<TxnId>),
}

impl Core {
    /// Orders `from` before `to` because of `key`, unless that would close a cycle.
    pub(crate) fn link(
        &self,
        from: &Arc<Record>,
        to: &Arc<Record>,
        kind: EdgeKind,
        key: &dyn Debug,
    ) -> Link {
        if !from.phase().is_in_graph() {
            return Link::SourceGone;
        }
        if to.began_long_after(from.commit_tick()) {
            return Link::Made;
        }
        let link = self.link_for(from, to, Cause::on_key(kind, key));
        if let Link::Made = link {
            tracing::trace!(target: "sgt", from = from.id().0, to = to.id().0, %kind, ?key, "edge");
        }
        link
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
        loop {
            match self.link(earlier, caller, kind, key) {
                // A path that cannot be retraced has lost a vertex, so the edge may fit now.
                Link::Refused(path) => {
                    if let Some(error) = explain(caller, &path, Cause::on_key(kind, key)) {
                        return Err(error);
                    }
                }
                Link::SourceWoken(sleeper) => return Ok(sleeper),
                _ => return Ok(Wakeups::default()),
            }
        }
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

    pub(super) fn link_for(&self, from: &Arc<Record>, to: &Arc<Record>, cause: Cause) -> Link {
        let (mut source, mut target) = latch_both(from, to);
        if !to.phase().is_in_graph() {
            return Link::TargetGone;
        }
        self.detach_if_first(from, &mut source);
        if from.phase() == Phase::Sleeping {
            // It will run again anyway, and ending it here spares `to` from being retained.
            self.sweep(&mut source.successors);
            return Link::SourceWoken(self.leave(from, &mut source, Phase::Aborted).waiters);
        }
        if !from.phase().is_in_graph() {
            return Link::SourceGone;
        }
        let (tail, head) = (self.vertex(from, &mut source), self.vertex(to, &mut target));
        let is_new = match self.topology.connect(tail, head) {
            Ok(is_new) => is_new,
            Err(path) => return Link::Refused(path),
        };
        // A soft edge may be dropped, and `from` may then wait for `to`.
        if from.has(Flag::Protected) && !cause.is_soft {
            let followed = &mut target.follows_protected;
            followed.retain(|earlier| earlier.phase().is_open() && !from.is(earlier));
            followed.push(Arc::clone(from));
        }
        if !is_new {
            self.harden(&mut source, to, cause);
            return Link::Made;
        }
        self.sizes.edges.fetch_add(1, Relaxed);
        target.incoming += 1;
        source.has_soft_edges |= cause.is_soft;
        if to.has(Flag::Protected) && from.phase().is_open() {
            target.rivals.push(Arc::clone(from));
        }
        let successors = &mut source.successors;
        if successors.len() == successors.capacity() {
            // Sweeping only when full, and leaving as much room again, is amortised constant time.
            self.sweep(successors);
            successors.reserve(successors.len());
        }
        let edge = Successor {
            target: Arc::clone(to),
            cause,
        };
        self.sizes.bytes.add(edge.bytes());
        successors.push(edge);
        Link::Made
    }

    /// Drops the edges to transactions that have aborted.
    pub(super) fn sweep(&self, successors: &mut Vec<Successor>) {
        for dead in successors.extract_if(.., |edge| !edge.is_live()) {
            self.sizes.bytes.take_back(dead.bytes() + ABORTED_BYTES);
        }
    }

    fn vertex<'l>(&self, record: &Record, links: &'l mut Links) -> &'l VertexHandle {
        links.vertex.get_or_insert_with(|| {
            links.linked_at = record.is_attempt().then(Instant::now);
            self.topology.insert(record.id())
        })
    }
}

/// Drops from a writer's many `predecessors` the commits whose latest edge leads to another commit among
/// them, which implies theirs (rule 3). A chain of appends would otherwise get an edge for every pair.
pub(crate) fn drop_implied(predecessors: &mut Vec<Arc<Record>>) {
    /// So few keep their edges, which explain an abort better.
    const FEW: usize = if crate::MODELLED { 1 } else { 8 };
    if predecessors.len() <= FEW {
        return;
    }
    let is_retained = |record: &Record| record.phase() == Phase::Retained;
    let retained = predecessors.iter().filter(|record| is_retained(record));
    let retained = HashSet::<_, FixedState>::from_iter(retained.map(|record| record.id()));
    let is_among_them = |edge: &Successor| retained.contains(&edge.target.id());
    predecessors.retain(|record| {
        !is_retained(record)
            || !record
                .latch()
                .live_successors()
                .next_back()
                .is_some_and(is_among_them)
    });
}

fn latch_both<'a>(a: &'a Record, b: &'a Record) -> (LatchGuard<'a, Links>, LatchGuard<'a, Links>) {
    debug_assert!(!a.is(b), "a transaction does not conflict with itself");
    if a.address() < b.address() {
        let first = a.latch();
        (first, b.latch())
    } else {
        let first = b.latch();
        (a.latch(), first)
    }
}

/// Retraces `path` from `caller`, collecting names and causes. Clock vertices fold into one edge.
fn explain(caller: &Arc<Record>, path: &[TxnId], refused: Cause) -> Option<Error> {
    let mut steps = Vec::new();
    let mut is_nested = Vec::new();
    let mut record = Arc::clone(caller);
    for next_id in path[1..].iter().map(Some).chain([None]) {
        let links = record.latch();
        let (next, cause) = match next_id {
            Some(&id) => {
                let edge = links
                    .successors
                    .iter()
                    .find(|edge| edge.target.id() == id)?;
                (Arc::clone(&edge.target), edge.cause.clone())
            }
            None => (Arc::clone(caller), refused.clone()),
        };
        let only_passes_time = record.has(Flag::Clock)
            && cause == Cause::REAL_TIME
            && steps
                .last()
                .is_some_and(|(_, last)| *last == Cause::REAL_TIME);
        if !only_passes_time {
            is_nested.push(links.nested_in.contains(&caller.id()));
            steps.push((links.name(&record), cause));
        }
        drop(links);
        record = next;
    }
    // A cycle of the caller and its nested transactions alone would recur on every attempt. A cycle
    // whose first edge leads to a nested transaction may recur too, and priority cannot prevent it.
    let recurs = !is_nested[1..].contains(&false) || (is_nested[1] && caller.has(Flag::Protected));
    // A cycle with a soft edge is broken instead.
    if recurs && !steps.iter().any(|(_, cause)| cause.is_soft) {
        return Some(Error::Nested);
    }
    let targets = steps.iter().cycle().skip(1);
    let edges = steps
        .iter()
        .zip(targets)
        .map(|((from, cause), (to, _))| Edge {
            from: from.clone(),
            to: to.clone(),
            cause: cause.clone(),
        });
    Some(Error::Conflict(Cycle {
        edges: edges.collect(),
    }))
}

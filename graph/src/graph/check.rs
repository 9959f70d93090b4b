//! The two cycle checks. Either refuses an edge only for a path of live edges that existed at one
//! moment.
//!
//! **By order**, on hash tables: an edge goes live only while it runs up the graph's
//! [order](crate::order).
//!
//! **By search**, on lists: an edge goes live only after a fence, and then a search over live and
//! pending edges that found no way back. Of the edges of a would-be cycle, the one whose fence came
//! last would have seen all the others. An adder that cannot confirm its way back withdraws its edge
//! and queues for a turn. With the turn, it withdraws the pending edges in its way instead of its
//! own, so one of any racing group gets in.

use super::Graph;
use super::edges::check_ends;
use crate::edge_set::EdgeSet;
use crate::order::{Edges, Latches, Outcome, reorder};
use crate::reclaim::Guard;
use crate::search::{Follow, Path, find_path};
use crate::vertex::Ends;
use crate::{Cycle, EdgeError, Key, Variant};

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// Whether every edge of a graph at rest runs up the order, if it keeps one.
    ///
    /// Only the unit tests and the builds for a model checker have this method.
    #[cfg(any(test, sgt_loom, sgt_shuttle))]
    pub fn is_in_order(&self) -> bool {
        let guard = &crate::reclaim::pin();
        !self.has_order()
            || self.present_vertices(guard).into_iter().all(|source| {
                let targets = self.targets(source, guard);
                (targets.iter()).all(|target| source.position.precedes(&target.position))
            })
    }

    #[inline]
    pub(super) fn link_by_order<'g>(
        &'g self,
        ends @ (from, to): Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        let is_in_order = || from.position.precedes(&to.position);
        if is_in_order()
            && let Some(result) = self.try_link(ends, is_in_order, guard)
        {
            return result;
        }
        self.reorder_and_link(ends, guard)
    }

    #[inline(never)]
    fn reorder_and_link<'g>(
        &'g self,
        ends @ (from, to): Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        let refusal = |path: Option<Path<'g, K, V>>| {
            let path = path.filter(Path::confirm)?;
            Some(Err(EdgeError::Cycle(Cycle::new(path.keys()))))
        };
        // The shortest cycles need no latch, and no visit to a vertex with many edges.
        let shortest: &[_] = if from == to { &[from] } else { &[to, from] };
        if let Some(refusal) = refusal(Path::through(shortest, guard)) {
            return refusal;
        }
        // A loop gets this far only if its vertex has been removed.
        check_ends::<K, V>(ends)?;
        self.index_predecessors(guard);
        let (mut latches, mut edges) = (Latches::new(&self.tickets), Edges::Presumed);
        loop {
            let way_back =
                match reorder::<K, V>(ends, edges, &mut latches, self.directory(guard), guard) {
                    Outcome::InOrder => return self.link_unchecked(ends, guard),
                    Outcome::WayBack(vertices) => {
                        edges = Edges::Verified;
                        Path::<K, V>::through(&vertices, guard)
                    }
                    Outcome::Disturbed => None,
                };
            latches.release();
            if let Some(refusal) = refusal(way_back) {
                return refusal;
            }
            check_ends::<K, V>(ends)?;
        }
    }

    #[inline]
    pub(super) fn link_by_search<'g>(
        &'g self,
        ends @ (from, to): Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        let (edges, directory) = (&from.get().edges, self.directory(guard));
        to.flag_targeted();
        let mut turn = None;
        loop {
            let edge = self.publish(ends, guard);
            if edge.live {
                return check_ends::<K, V>(ends).map(|()| false);
            }
            let way_back = if from.was_ever_targeted() {
                find_path::<K, V>(
                    (to, from),
                    Follow::LiveAndPending,
                    |_| true,
                    directory,
                    guard,
                )
            } else {
                None
            };
            let withdraw = || edges.end(edge, directory, guard);
            if let Err(missing) = check_ends::<K, V>(ends) {
                withdraw();
                return Err(missing);
            }
            match way_back {
                None if edges.admit(edge, guard) => return Ok(true),
                None => {}
                Some(path) if path.confirm() => {
                    withdraw();
                    drop(turn);
                    return Err(EdgeError::Cycle(Cycle::new(path.keys())));
                }
                Some(path) if turn.is_some() => path.withdraw_pending(directory, guard),
                Some(_) => {
                    withdraw();
                    turn = Some(self.suspects_turn.lock());
                }
            }
        }
    }
}

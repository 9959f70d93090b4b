//! Adding, removing and testing edges, and the cycle check.
//!
//! **Vertices that vanish.** Every result is read from the edge's entry first, and checked against
//! both ends after ([`check_ends`]). An edge changes state only after such a check has passed. If an
//! end is removed between that check and the change, the change takes effect just before the
//! removal: nobody can tell, as whoever sees the new state goes on to see the end missing.
//!
//! **No cycle gets in.** An edge goes live only after a fence, and then a search over live and
//! pending edges that found no way back. Of the edges of a would-be cycle, the one whose fence came
//! last would have seen all the others.
//!
//! **No edge is refused in vain.** A refusal needs a path of live edges that existed at one moment.
//! An adder whose path fails that test withdraws its edge and queues for a turn. With the turn, it
//! withdraws the pending edges in its way instead of its own, so one of any racing group gets in.

use std::borrow::Borrow;
use std::hash::Hash;

use super::{Graph, Key};
use crate::edge_set::{EdgeSet, Target};
use crate::reclaim::Guard;
use crate::search::{Follow, find_path};
use crate::sync::atomic::Ordering::SeqCst;
use crate::sync::atomic::fence;
use crate::vertex::VertexRef;
use crate::{Cycle, EdgeError, Variant};

type Ends<'g, K, V> = (VertexRef<'g, K, V>, VertexRef<'g, K, V>);

/// Whether two vertices that were each present earlier in this call still are. The source is read
/// last, so that `Ok` and `MissingTarget` both describe a moment at which it was present.
fn check_ends<K: Key, V: Variant>((from, to): Ends<'_, K, V>) -> Result<(), EdgeError<K>> {
    if to.is_present() {
        check_source::<K, V>(from)
    } else {
        Err(missing_end::<K, V>(from))
    }
}

fn check_source<K: Key, V: Variant>(from: VertexRef<'_, K, V>) -> Result<(), EdgeError<K>> {
    if from.is_present() {
        Ok(())
    } else {
        Err(EdgeError::MissingSource)
    }
}

/// The error for a target that was just seen to be missing.
fn missing_end<K: Key, V: Variant>(from: VertexRef<'_, K, V>) -> EdgeError<K> {
    check_source::<K, V>(from)
        .err()
        .unwrap_or(EdgeError::MissingTarget)
}

impl<K: Key, V: Variant, const ACYCLIC: bool> Graph<K, V, ACYCLIC> {
    /// Adds an edge. True if it is new, false if it was already there.
    ///
    /// # Errors
    /// A vertex is missing, or the graph is [`Acyclic`](crate::Acyclic) and the edge would close a
    /// cycle. The check takes time in proportion to the edges that can be reached from `to`, and
    /// constant time if `from` never had an incoming edge.
    pub fn add_edge<Q>(&self, from: &Q, to: &Q) -> Result<bool, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| self.link(self.lookup_ends(from, to, guard)?, guard))
    }

    /// Removes an edge. True if it was there.
    ///
    /// # Errors
    /// A vertex is missing.
    pub fn remove_edge<Q>(&self, from: &Q, to: &Q) -> Result<bool, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            let ends @ (from, to) = self.lookup_ends(from, to, guard)?;
            let edges = &from.get().edges;
            loop {
                let edge = edges.find(&to, guard).filter(|edge| edge.live);
                check_ends::<K, V>(ends)?;
                match edge {
                    None => return Ok(false),
                    Some(edge) if edges.end(edge, self.directory(guard), guard) => return Ok(true),
                    Some(_) => {}
                }
            }
        })
    }

    /// Whether both vertices and the edge between them are there.
    pub fn contains_edge<Q>(&self, from: &Q, to: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        self.operate(|guard| {
            self.lookup_ends(from, to, guard)
                .is_ok_and(|ends @ (from, to)| {
                    from.edges.find(&to, guard).is_some_and(|edge| edge.live)
                        && check_ends::<K, V>(ends).is_ok()
                })
        })
    }

    #[inline]
    pub(super) fn lookup_ends<'g, Q>(
        &'g self,
        from: &Q,
        to: &Q,
        guard: &'g Guard,
    ) -> Result<Ends<'g, K, V>, EdgeError<K>>
    where
        K: Borrow<Q>,
        Q: Hash + Ord + ?Sized,
    {
        let from = self.lookup(from, guard).ok_or(EdgeError::MissingSource)?;
        let to = self
            .lookup(to, guard)
            .ok_or_else(|| missing_end::<K, V>(from))?;
        Ok((from, to))
    }

    /// Adds the edge between two vertices of this graph.
    ///
    /// A pending edge has no owner. Threads that add the same edge share one entry; the one that
    /// makes it live reports it as new, and the others start again and find it there.
    #[inline]
    pub(super) fn link<'g>(
        &'g self,
        ends @ (from, to): Ends<'g, K, V>,
        guard: &'g Guard,
    ) -> Result<bool, EdgeError<K>> {
        let (edges, directory) = (&from.get().edges, self.directory(guard));
        if ACYCLIC {
            to.flag_targeted();
        }
        let mut turn = None;
        loop {
            let edge = edges.publish(to, directory, guard);
            if edge.live {
                return check_ends::<K, V>(ends).map(|()| false);
            }
            // Orders the publication before the reads below. It pairs with itself in racing adders,
            // and with the fence in a vertex's removal.
            fence(SeqCst);
            let way_back = if ACYCLIC && from.was_ever_targeted() {
                find_path::<K, V>((to, from), Follow::LiveAndPending, directory, guard)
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

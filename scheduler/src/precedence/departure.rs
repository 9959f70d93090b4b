//! How transactions end and leave the graph (rule 2).

use std::mem;

use super::core::Core;
use super::edge_list::Successor;
use super::outcome::Outcome;
use super::phase::Phase;
use super::record::{Parts, Record};
use super::released::{Departed, Released, Remains};
use super::snapshots::Departure;
use super::ticks::{Stamp, is_clock};
use crate::Error;
use crate::topology::VertexHandle;
use crate::tuning::TRANSACTION_BYTES;

/// Where a commit has put its transaction.
#[derive(Clone, Copy)]
pub(crate) enum Committed {
    /// No edge held the transaction, so it has left the graph.
    Left(Departure),
    /// The transaction stays in the graph until its predecessors have left.
    Retained,
}

impl Core {
    /// The commit point of a transaction whose record was never latched, and so has no edge or
    /// waiter. If this returns `None`, nothing has changed, and the caller goes on to
    /// [`Self::commit`].
    #[inline]
    pub(crate) fn commit_uncontended(&self, record: &Record) -> Option<Departure> {
        // The epoch is read first, so that a writer that finds this transaction gone cannot get an
        // earlier one.
        let departure = self.departure_now(record);
        record.leave_uncontended().then_some(departure)
    }

    /// The epoch and the stamp that `record` would have if it left the graph now.
    #[inline(always)]
    fn departure_now(&self, record: &Record) -> Departure {
        let stamp = self.stamp_of(record);
        let epoch = self.snapshots.now();
        Departure { epoch, stamp }
    }

    /// The commit point of any transaction. Fails only if the transaction was evicted first. The
    /// caller frees the [`Released`] once it holds no latch.
    pub(crate) fn commit(&self, record: &Record) -> Result<(Committed, Released), Error> {
        let mut leaving = self.latch_to_leave(record, record.latch());
        let (phase, departure) = (record.phase(), self.departure_now(record));
        if phase == Phase::Snapshot {
            return Ok((Committed::Left(departure), Released::default()));
        }
        if !phase.is_open() {
            drop(leaving);
            return Err(record.eviction());
        }
        if leaving.parts.edges.is_held() {
            record.set_retained_at(self.sizes.add_retained());
            let waiters = record.set_phase(&mut leaving.parts, Phase::Retained);
            return Ok((Committed::Retained, waiters.into()));
        }
        leaving.parts.outcome = Outcome::Left(departure.epoch);
        Ok((Committed::Left(departure), self.contract(record, leaving)))
    }

    /// Takes the caller's own uncommitted transaction out of the graph, as `Failed` or `Aborted`.
    pub(crate) fn withdraw(&self, record: &Record, phase: Phase) -> Released {
        let mut parts = record.latch();
        if record.phase() == Phase::Snapshot {
            return Released::default();
        }
        self.leave(record, &mut parts, phase)
    }

    /// Takes another thread's open transaction out of the graph, as `Expired` or `Wounded`. Its
    /// owner gets `error` from its next call. The caller has latched the record, and has checked
    /// that it may be evicted.
    pub(crate) fn evict(
        &self,
        record: &Record,
        parts: &mut Parts,
        phase: Phase,
        error: Error,
    ) -> Released {
        parts.outcome = Outcome::Failed(Box::new(error));
        self.leave(record, parts, phase)
    }

    /// Turns a declared read-only transaction into a snapshot now, if nothing precedes it.
    pub(crate) fn try_detach(&self, record: &Record) {
        if self.stamp_of(record) == Stamp::NONE {
            self.detach_if_first(record, &mut record.latch());
        }
    }

    /// Turns a declared read-only transaction into a snapshot, if it has no incoming edge and no
    /// era.
    ///
    /// Adding an edge from such a transaction calls this first, so it gains outgoing edges only
    /// while it has an incoming one. The result can therefore have edges only when the transaction
    /// has just lost its last incoming edge. Every other caller may drop the result.
    pub(super) fn detach_if_first(&self, record: &Record, parts: &mut Parts) -> Released {
        if record.phase() == Phase::ReadOnly
            && !parts.edges.has_incoming()
            && let Some(snapshot) = self.snapshots.open(record.id(), || self.clock.oldest())
        {
            parts.outcome = Outcome::Snapshot(snapshot);
            return self.leave(record, parts, Phase::Snapshot);
        }
        Released::default()
    }

    /// Removes a latched transaction's vertex and gives it `phase`. Its outgoing edges are in the
    /// result, still to be discounted.
    #[inline]
    pub(super) fn leave(&self, record: &Record, parts: &mut Parts, phase: Phase) -> Released {
        if let Some(vertex) = parts.edges.take_vertex() {
            self.topology.remove(&vertex);
        }
        self.leave_but_vertex(record, parts, phase).0
    }

    /// Like [`Self::leave`], but returns the vertex for the caller to remove, once another has
    /// taken over its edges.
    pub(super) fn leave_but_vertex(
        &self,
        record: &Record,
        parts: &mut Parts,
        phase: Phase,
    ) -> (Released, Option<VertexHandle>) {
        self.sizes.kill_edges(parts.edges.take_incoming());
        let mut edges = parts.edges.take_successors();
        // Edges are discounted from the end of the list, so an edge to a clock vertex goes there.
        // The clock then leaves before the other successors do, and they need not leave stamps that
        // are about to die.
        let last = edges.len().saturating_sub(1);
        if let Some(index) = edges.iter().position(|edge| is_clock(edge.target.id())) {
            edges.swap(index, last);
        }
        self.sizes.add_departing(edges.len());
        let mut released = Released::from(record.set_phase(parts, phase));
        released.edges = edges;
        (released, parts.edges.take_vertex())
    }

    /// Discounts edges of `released` until about `most_bytes` are freed, or none is left. A commit
    /// that loses the last edge that held it leaves too: its own edges join `released`, and its
    /// footprint goes to `out`.
    pub(crate) fn depart(
        &self,
        released: &mut Released,
        most_bytes: u64,
        out: &mut impl Extend<Departed>,
    ) {
        let (mut bytes, mut edges) = (0, 0);
        while bytes < most_bytes
            && let Some(edge) = released.edges.pop()
        {
            (bytes, edges) = (bytes + edge.bytes(), edges + 1);
            bytes += self.discount(edge, released, out);
        }
        self.sizes.finish_departing(edges);
    }

    /// Discounts one edge for [`Self::depart`]. Returns the bytes of its target, if that is a
    /// commit and has left.
    fn discount(
        &self,
        edge: Successor<Record>,
        released: &mut Released,
        out: &mut impl Extend<Departed>,
    ) -> u64 {
        let (edge_bytes, target) = (edge.bytes(), edge.target);
        let mut parts = target.latch();
        if !target.phase().is_in_graph() {
            self.sizes.free_dead_edge(edge_bytes);
            return 0;
        }
        self.sizes.free_edge(edge_bytes);
        parts.edges.discount_incoming(edge.holds);
        if parts.edges.is_held() || target.phase() != Phase::Retained {
            released.append(self.detach_if_first(&target, &mut parts));
            return 0;
        }
        if is_clock(target.id()) {
            drop(parts);
            if self.contract_clock(&target, released) {
                self.generations.take_dead(&self.clock, out);
            }
            return 0;
        }
        // This may release the record's latch for a moment, so the conditions are checked again.
        let mut leaving = self.latch_to_leave(&target, parts);
        if leaving.parts.edges.is_held() || target.phase() != Phase::Retained {
            return 0;
        }
        let bytes = leaving.parts.footprint_bytes();
        self.sizes.free_retained(bytes);
        let outcome = mem::replace(
            &mut leaving.parts.outcome,
            Outcome::Left(self.snapshots.now()),
        );
        released.append(self.contract(&target, leaving));
        if let Outcome::Retained { footprint, .. } = outcome {
            let remains = Remains::Footprint(target, footprint);
            out.extend([Departed { remains, bytes }]);
        }
        TRANSACTION_BYTES + bytes
    }

    /// Moves a retained transaction's footprint into its record, for whichever thread lets it
    /// leave. If it has left already, this gives the footprint back for the caller to release.
    pub(crate) fn store_footprint<T: Send + 'static>(
        &self,
        record: &Record,
        footprint: T,
        bytes: usize,
    ) -> Option<T> {
        let mut parts = record.latch();
        if record.phase() != Phase::Retained {
            return Some(footprint);
        }
        // The user's weigher may return any size, and the sum over all footprints must not wrap.
        let bytes = (bytes.saturating_add(size_of::<T>()) as u64).min(1 << 44);
        let footprint = Box::new(footprint);
        parts.outcome = Outcome::Retained { footprint, bytes };
        self.sizes.add_footprint(bytes);
        None
    }
}

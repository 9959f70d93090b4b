//! How transactions end and leave the graph (rule 2).

use std::mem;

use super::cascade::Remains;
use super::record::{Links, Successor};
use super::size::{ABORTED_BYTES, TRANSACTION_BYTES};
use super::{Core, Departed, Epoch, Phase, Record, Stamp, clock};
use crate::Error;
use crate::sync::atomic::Ordering::Relaxed;
use crate::topology::VertexHandle;
use crate::wait::Wakeups;

/// Where a commit put the transaction.
#[derive(Clone, Copy)]
pub(crate) enum Committed {
    /// Nothing holds it, so it has left.
    Left(Departure),
    /// It stays until its predecessors have left.
    Retained,
}

/// How a commit left the graph.
#[derive(Clone, Copy)]
pub(crate) struct Departure {
    pub(crate) epoch: Epoch,
    /// It is found before the epoch is read. So if it is `NONE`, no snapshot of that epoch or later misses its era.
    pub(crate) stamp: Stamp,
}

/// What a change of phase leaves for [`Core::start_cascade`]. That is a separate step so that the caller can
/// release its own latches first.
#[derive(Default)]
pub(crate) struct Released {
    /// The outgoing edges of vertices that have left, still to be discounted.
    pub(super) edges: Vec<Successor>,
    pub(super) waiters: Wakeups,
    /// Whether it comes from an expiry, until whose cascade has started nobody else is expired.
    pub(super) is_expiry: bool,
}

impl Released {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.edges.is_empty() && self.waiters.is_empty()
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        self.edges.append(&mut other.edges);
        self.waiters.append(other.waiters);
    }
}

impl From<Wakeups> for Released {
    fn from(waiters: Wakeups) -> Self {
        Self {
            waiters,
            ..Self::default()
        }
    }
}

impl Core {
    /// The commit point of a transaction whose record was never latched, and so has no edge or
    /// waiter. If this returns `None` nothing has changed, and the caller uses [`Self::commit`].
    #[inline]
    pub(crate) fn commit_uncontended(&self, record: &Record) -> Option<Departure> {
        // Read before leaving, so that a writer that finds this transaction gone gets no earlier epoch.
        let departure = self.departure_now(record);
        record.leave_uncontended().then_some(departure)
    }

    #[inline(always)]
    fn departure_now(&self, record: &Record) -> Departure {
        let stamp = self.stamp_of(record);
        let epoch = self.snapshots.now();
        Departure { epoch, stamp }
    }

    /// The commit point. Returns `None` if the transaction was evicted first.
    pub(crate) fn commit(&self, record: &Record) -> Option<(Committed, Released)> {
        let mut leaving = self.latch_to_leave(record, record.latch());
        let (phase, departure) = (record.phase(), self.departure_now(record));
        if phase == Phase::Snapshot {
            return Some((Committed::Left(departure), Released::default()));
        }
        if !phase.is_open() {
            return None;
        }
        if leaving.links.holding > 0 {
            return Some((
                Committed::Retained,
                self.retain(record, &mut leaving.links).into(),
            ));
        }
        leaving.links.epoch = departure.epoch;
        Some((Committed::Left(departure), self.contract(record, leaving)))
    }

    pub(crate) fn commit_unless_evicted(
        &self,
        record: &Record,
    ) -> Result<(Committed, Released), Error> {
        self.commit(record).ok_or_else(|| self.eviction_of(record))
    }

    #[cold]
    fn retain(&self, record: &Record, links: &mut Links) -> Wakeups {
        links.stop_awaiting();
        self.sizes.retained.fetch_add(1, Relaxed);
        let earlier = self.sizes.ever_retained.fetch_add(1, Relaxed);
        record.retained_at.store(earlier, Relaxed);
        self.sizes.bytes.add(TRANSACTION_BYTES);
        record.set_phase(links, Phase::Retained)
    }

    /// Takes an uncommitted transaction out of the graph, as `Failed` or `Aborted`.
    pub(crate) fn withdraw(&self, record: &Record, phase: Phase) -> Released {
        let mut links = record.latch();
        if record.phase() == Phase::Snapshot {
            return Released::default();
        }
        self.leave(record, &mut links, phase)
    }

    /// Turns a declared read-only transaction into a snapshot now, if nothing precedes it.
    pub(crate) fn try_detach(&self, record: &Record) {
        if self.stamp_of(record) == Stamp::NONE {
            self.detach_if_first(record, &mut record.latch());
        }
    }

    /// Turns a declared read-only transaction with no incoming edge and no era into a snapshot. It has outgoing edges to
    /// release only when its last incoming one has just gone, because `link` calls this before it adds one.
    pub(super) fn detach_if_first(&self, record: &Record, links: &mut Links) -> Released {
        if record.phase() == Phase::ReadOnly && links.incoming == 0 {
            links.snapshot = self.snapshots.open(&self.clock, record.id());
            if links.snapshot.is_some() {
                return self.leave(record, links, Phase::Snapshot);
            }
        }
        Released::default()
    }

    #[inline]
    pub(super) fn leave(&self, record: &Record, links: &mut Links, phase: Phase) -> Released {
        if let Some(vertex) = links.vertex.take() {
            self.topology.remove(&vertex);
        }
        self.leave_but_vertex(record, links, phase).0
    }

    /// [`Self::leave`], except that the caller removes the vertex.
    pub(super) fn leave_but_vertex(
        &self,
        record: &Record,
        links: &mut Links,
        phase: Phase,
    ) -> (Released, Option<VertexHandle>) {
        links.stop_awaiting();
        if let Some(rare) = &mut links.rare {
            rare.follows_protected.clear();
        }
        links.open_predecessors.clear();
        if links.incoming > 0 {
            let incoming = mem::take(&mut links.incoming);
            self.sizes.edges.fetch_sub(incoming, Relaxed);
            self.sizes.bytes.add(incoming as u64 * ABORTED_BYTES);
        }
        let mut edges = mem::take(&mut links.successors);
        // Edges are discounted from the last. With the clock first, a backlog's stamps die before they are left.
        let last = edges.len().saturating_sub(1);
        if let Some(index) = edges
            .iter()
            .position(|edge| clock::is_clock(edge.target.id()))
        {
            edges.swap(index, last);
        }
        if !edges.is_empty() {
            self.sizes.departing.fetch_add(edges.len(), Relaxed);
        }
        let waiters = record.set_phase(links, phase);
        (
            Released {
                edges,
                ..waiters.into()
            },
            links.vertex.take(),
        )
    }

    /// Discounts an edge whose source has left. If it alone held its target back, that leaves too. Its own edges then go
    /// to `released`, and what it leaves to be cleared away goes to `out`. Returns the bytes of a footprint among that.
    pub(super) fn discount(
        &self,
        edge: Successor,
        released: &mut Released,
        out: &mut impl Extend<Departed>,
    ) -> u64 {
        self.sizes.bytes.free(edge.bytes());
        let target = edge.target;
        let mut links = target.latch();
        if !target.phase().is_in_graph() {
            self.sizes.bytes.free(ABORTED_BYTES);
            return 0;
        }
        self.sizes.edges.fetch_sub(1, Relaxed);
        links.incoming -= 1;
        links.holding -= usize::from(edge.holds);
        if links.holding > 0 || target.phase() != Phase::Retained {
            released.append(self.detach_if_first(&target, &mut links));
            return 0;
        }
        if clock::is_clock(target.id()) {
            drop(links);
            if self.contract_clock(&target, released) {
                self.take_dead_stamps(out);
            }
            return 0;
        }
        let mut leaving = self.latch_to_leave(&target, links);
        if leaving.links.holding > 0 || target.phase() != Phase::Retained {
            return 0;
        }
        let (footprint, bytes) = (
            leaving.links.footprint.take(),
            leaving.links.footprint_bytes,
        );
        self.sizes.retained.fetch_sub(1, Relaxed);
        self.sizes.bytes.free(TRANSACTION_BYTES + bytes);
        leaving.links.epoch = self.snapshots.now();
        released.append(self.contract(&target, leaving));
        out.extend(footprint.map(|footprint| Departed {
            remains: Remains::Footprint(target, footprint),
            bytes,
        }));
        TRANSACTION_BYTES + bytes
    }

    /// Moves a retained transaction's footprint to its record, for the thread that frees it. If the
    /// transaction has left already, this returns it for the caller to release.
    pub(crate) fn store_footprint<T: Send + 'static>(
        &self,
        record: &Record,
        footprint: T,
        bytes: usize,
    ) -> Option<T> {
        let mut links = record.latch();
        if record.phase() != Phase::Retained {
            return Some(footprint);
        }
        // A weigher may return anything, and the sum must not wrap.
        links.footprint_bytes = (bytes.saturating_add(size_of::<T>()) as u64).min(1 << 44);
        links.footprint = Some(Box::new(footprint));
        self.sizes.bytes.add(links.footprint_bytes);
        None
    }
}

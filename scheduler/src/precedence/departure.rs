//! How transactions end and leave the graph (rule 2).

use std::mem;

use super::record::{Flag, Links, Successor};
use super::size::{ABORTED_BYTES, TRANSACTION_BYTES};
use super::{Core, Departed, Phase, Record, Epoch, clock};
use crate::Error;
use crate::sync::atomic::Ordering::Relaxed;
use crate::wait::Wakeups;

/// Where a commit put the transaction.
#[derive(Clone, Copy)]
pub(crate) enum Committed {
    /// Nothing precedes it, so it has left.
    Left(Epoch),
    /// It stays until its predecessors have left.
    Retained,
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
    pub(crate) fn commit_uncontended(&self, record: &Record) -> Option<Epoch> {
        // Read before leaving, so that a writer that finds this transaction gone gets no earlier epoch.
        let epoch = self.snapshots.now();
        record.leave_uncontended().then_some(epoch)
    }

    /// The commit point. Returns `None` if the transaction was evicted first.
    pub(crate) fn commit(&self, record: &Record) -> Option<(Committed, Released)> {
        let mut links = record.latch();
        let phase = record.phase();
        if phase == Phase::Snapshot {
            return Some((Committed::Left(links.epoch), Released::default()));
        }
        if !phase.is_open() {
            return None;
        }
        if links.incoming > 0 {
            return Some((Committed::Retained, self.retain(record, &mut links).into()));
        }
        links.epoch = self.snapshots.now();
        let released = self.leave(record, &mut links, Phase::Left);
        Some((Committed::Left(links.epoch), released))
    }

    pub(crate) fn commit_unless_evicted(
        &self,
        record: &Record,
    ) -> Result<(Committed, Released), Error> {
        self.commit(record).ok_or_else(|| self.eviction_of(record))
    }

    #[cold]
    fn retain(&self, record: &Record, links: &mut Links) -> Wakeups {
        links.awaiting = None;
        self.retained_counter(record).fetch_add(1, Relaxed);
        if !clock::is_clock(record.id()) {
            let earlier = self.sizes.ever_retained.fetch_add(1, Relaxed);
            record.retained_at.store(earlier, Relaxed);
            links.byte_mark = self.sizes.bytes.add(TRANSACTION_BYTES);
        }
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
        self.detach_if_first(record, &mut record.latch());
    }

    /// Turns a declared read-only transaction with no incoming edge into a snapshot. It has no
    /// outgoing edge to release, because `link` calls this before it adds one.
    pub(super) fn detach_if_first(&self, record: &Record, links: &mut Links) {
        if record.phase() == Phase::ReadOnly && links.incoming == 0 {
            links.epoch = self.snapshots.open();
            self.leave(record, links, Phase::Snapshot);
        }
    }

    #[inline]
    pub(super) fn leave(&self, record: &Record, links: &mut Links, phase: Phase) -> Released {
        links.awaiting = None;
        links.follows_protected.clear();
        links.rivals.clear();
        let edges = match links.vertex {
            Some(_) => self.remove_vertex(links),
            None => Vec::new(),
        };
        let waiters = record.set_phase(links, phase);
        Released {
            edges,
            ..waiters.into()
        }
    }

    #[cold]
    fn remove_vertex(&self, links: &mut Links) -> Vec<Successor> {
        if let Some(vertex) = links.vertex.take() {
            self.topology.remove(&vertex);
        }
        if links.incoming > 0 {
            let incoming = mem::take(&mut links.incoming);
            self.sizes.edges.fetch_sub(incoming, Relaxed);
            self.sizes.bytes.add(incoming as u64 * ABORTED_BYTES);
        }
        if !links.successors.is_empty() {
            self.sizes
                .departing
                .fetch_add(links.successors.len(), Relaxed);
        }
        mem::take(&mut links.successors)
    }

    /// Discounts an edge whose source has left. If it alone held its target back, that leaves too, and
    /// its own edges go to `released`.
    pub(super) fn discount(&self, edge: Successor, released: &mut Released) -> Option<Departed> {
        self.sizes.bytes.free(edge.bytes());
        let target = edge.target;
        let mut links = target.latch();
        if !target.phase().is_in_graph() {
            self.sizes.bytes.free(ABORTED_BYTES);
            return None;
        }
        self.sizes.edges.fetch_sub(1, Relaxed);
        links.incoming -= 1;
        let phase = match (links.incoming, target.phase()) {
            (0, Phase::Retained) => {
                self.retained_counter(&target).fetch_sub(1, Relaxed);
                if !clock::is_clock(target.id()) {
                    self.sizes
                        .bytes
                        .free(TRANSACTION_BYTES + links.footprint_bytes);
                }
                links.epoch = self.snapshots.now();
                Phase::Left
            }
            (0, Phase::ReadOnly) => {
                links.epoch = self.snapshots.open();
                Phase::Snapshot
            }
            _ => return None,
        };
        released.append(self.leave(&target, &mut links, phase));
        let (footprint, bytes) = (links.footprint.take(), links.footprint_bytes);
        drop(links);
        if target.has(Flag::Clock) {
            self.clock.forget_if_gone();
        }
        Some(Departed {
            record: target,
            footprint: footprint?,
            bytes,
        })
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

    fn retained_counter(&self, record: &Record) -> &crate::sync::atomic::AtomicUsize {
        if clock::is_clock(record.id()) {
            &self.sizes.clocks
        } else {
            &self.sizes.retained
        }
    }
}

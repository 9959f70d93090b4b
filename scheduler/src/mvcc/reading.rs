//! Choosing the version to read.

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Instant;

use super::accesses::Recall;
use super::cell::Cell;
use super::chain::Registered;
use super::content::Content;
use super::data::Data;
use super::history::History;
use super::part::Caller;
use super::table::InTable;
use crate::EdgeKind::{ReadWrite, WriteRead};
use crate::contention::WaitCause;
use crate::precedence::{Core, Link, Phase, Record, Snapshot, Stamp};
use crate::progress::Group;
use crate::tuning::READS_BEFORE_SNAPSHOT;
use crate::txn::Status;
use crate::wait::{Deadline, Waiter, blocking};

/// The snapshot that a declared read-only transaction has become, if any. `known` caches the
/// answer, because asking the record takes its latch.
#[inline]
pub(crate) fn snapshot_of(record: &Record, known: &mut Option<Snapshot>) -> Option<Snapshot> {
    if known.is_none() && record.phase() == Phase::Snapshot {
        *known = record.snapshot();
    }
    *known
}

impl<D: Data> Caller<'_, D> {
    /// Call this after a read in the graph by a transaction that may be declared read-only. Another
    /// thread can turn that into a snapshot at any moment. If this returns one, what the read found
    /// does not count, and the caller must read the snapshot.
    #[inline]
    pub(crate) fn snapshot_after_read(&self, known: &mut Option<Snapshot>) -> Option<Snapshot> {
        let record = self.record;
        // Another thread may have opened the snapshot and not yet changed the phase, and the value
        // may be newer than that snapshot. `snapshot` takes the latch, so it waits for both.
        if record.was_latched() && record.is_declared_read_only() {
            *known = record.snapshot();
        }
        // A long reader is cheaper as a snapshot, which need not register in each cell.
        if record.phase() == Phase::ReadOnly && self.part.accesses.len() >= READS_BEFORE_SNAPSHOT {
            self.protocol.core.try_detach(record);
        }
        *known
    }

    /// False if the transaction has failed, may have to [wait for an earlier
    /// priority](wait_for_earlier_writes), or has listed the cell and so may have written it.
    #[inline(always)]
    fn may_take_fast_path(&self, cell: &Arc<Cell<D>>) -> bool {
        self.status.failure.is_none()
            && !self.may_wait_to_read()
            && self.part.accesses.find(cell).is_none()
    }

    /// True if a read may have to [wait for an earlier priority](wait_for_earlier_writes).
    #[inline(always)]
    pub(crate) fn may_wait_to_read(&self) -> bool {
        self.status.overlapping.is_some()
    }

    /// Does that wait for `cell`. No latch may be held.
    pub(crate) fn wait_to_read(&mut self, cell: &Cell<D>) {
        wait_for_earlier_writes(self.status, cell);
    }

    /// The fast path of a read, which [needs nothing of the
    /// graph](super::Chain::read_without_edge).
    ///
    /// After a success the caller must add the cell to the accesses if it is new there, and check
    /// for eviction.
    #[inline(always)]
    pub(super) fn read_without_edge<T>(
        &mut self,
        cell: &Arc<Cell<D>>,
        claims: bool,
        copy: impl FnOnce(&D::Content) -> T,
    ) -> Option<(T, Registered)> {
        if !self.may_take_fast_path(cell) {
            return None;
        }
        let (core, pauses) = (&self.protocol.core, &mut self.part.read_pauses);
        (cell.chain).read_without_edge(core, self.record, claims, pauses, copy)
    }

    /// The fast path of a scan's read, for a cell that its registered range has passed. Shows
    /// `read` the newest value and returns true, unless that is absent or may need an edge.
    ///
    /// The transaction does not register in the cell, so it has nothing to release there. The cell
    /// is only [flagged](super::CellKind::is_scanned), which sends its next writer to the ranges.
    #[inline(always)]
    pub(crate) fn read_passed(
        &mut self,
        cell: &Arc<Cell<D>>,
        read: impl FnOnce(&D::Content),
    ) -> bool {
        let flag_and_read = |newest: &D::Content| {
            D::set_scanned(&cell.name, true);
            read(newest);
        };
        let has_read = self.may_take_fast_path(cell)
            && (cell.chain).read_unregistered(&self.protocol.core, self.record, flag_and_read);
        if has_read {
            let recall = match self.status.attempt {
                Some(_) => Recall::All,
                None if self.record.is_attempt() => Recall::First,
                None => Recall::Nothing,
            };
            self.part.accesses.note_scanned(cell, recall);
        }
        has_read
    }
}

/// Reads the newest version that `reader` can without closing a cycle, and adds the edges for that.
/// The reader is registered only if it reads the newest of all. Otherwise it already precedes the
/// next writer, and through that one all later writers.
pub(super) fn read_cell<D: Data, T>(
    core: &Core,
    reader: &Arc<Record>,
    status: &mut Status,
    (table, cell): InTable<'_, D>,
    copy: impl FnOnce(&D::Content) -> T,
) -> T {
    wait_for_earlier_writes(status, cell);
    let (mut chain, name) = (cell.chain.lock(), table.qualify(&cell.name));
    if let Some(history) = chain
        .history()
        .filter(|history| history.newest.may_need_edge(core, reader))
        && let Some(index) = older_version(core, reader, chain.key(&name), history)
    {
        return copy(chain.value(index));
    }
    chain.register(reader, false);
    copy(chain.newest())
}

/// If this attempt's priority overlaps earlier ones, waits for those that are expected to write
/// `cell`. An earlier priority is not held back, so it would overwrite this read and could make the
/// attempt fail.
pub(super) fn wait_for_earlier_writes<D: Data>(status: &mut Status, cell: &Cell<D>) {
    if let Some(own) = &status.overlapping {
        let (writers, began) = (Group::WritersOf(cell.chain.id()), Instant::now());
        blocking(own.wait_for_earlier(writers, 0, Waiter::Thread, Deadline::Never));
        status.costs.add_wait(WaitCause::Priority, began.elapsed());
    }
}

/// Finds the newest version whose writer does not descend from `reader`, and orders the reader
/// between that writer and the next. Returns the version's index, or `None` if it is the newest of
/// all.
fn older_version<T: Content>(
    core: &Core,
    reader: &Arc<Record>,
    key: &dyn Debug,
    history: &History<T>,
) -> Option<usize> {
    loop {
        let (mut readable, mut too_new, mut refusal) = (history.base(), history.len() + 1, None);
        // Each writer precedes the next, so the writers that descend from `reader` are the last
        // ones. Search for the first of them, between `readable` and `too_new`: in steps that
        // double until one crosses the boundary, and then by halving.
        let (mut tried, mut step) = (history.first_to_try(reader), 1);
        while too_new - readable > 1 {
            let origin = history.origin(tried);
            let writer = origin
                .writer()
                .map_or(origin.stamp(), |writer| Stamp::of(writer.id()));
            let link = (!reader.precedes_by_clock(writer.id()))
                .then(|| origin.link(core, reader, WriteRead, key));
            match link {
                None => (too_new, refusal) = (tried, None),
                Some(Link::Refused(refused)) => (too_new, refusal) = (tried, Some(refused)),
                Some(_) => readable = tried,
            }
            let middle = readable.midpoint(too_new);
            tried = match tried == readable {
                true => middle.min(readable + step),
                false => middle.max(too_new.saturating_sub(step)),
            };
            step = step.saturating_mul(2).min(history.len());
        }
        // The reader must stay before the next writer, but the path that refused the edge may run
        // through an open transaction, and vanish (rule 3). So secure the order with a direct edge,
        // to that writer or to its clock vertex. If that is no longer possible, choose again.
        let stays_before = refusal.is_none_or(|refusal| match refusal.path_to_clock() {
            Some(path) => core.keep_path(reader, path),
            None => (history.origin(too_new).writer()).is_some_and(|next| {
                matches!(
                    core.link(reader, next, ReadWrite, key),
                    Link::Made | Link::SourceGone
                )
            }),
        });
        if stays_before {
            return (readable < history.len()).then_some(readable);
        }
    }
}

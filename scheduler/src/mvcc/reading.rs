//! Choosing the version to read.

use std::fmt::Debug;
use std::sync::Arc;

use super::cell::Cell;
use super::chain::Registered;
use super::content::Content;
use super::data::Data;
use super::history::History;
use super::state::Mvcc;
use crate::EdgeKind::{ReadWrite, WriteRead};
use crate::Error;
use crate::precedence::{Core, Link, Phase, Record, Snapshot, Stamp};
use crate::progress::Group;
use crate::tuning::READS_BEFORE_SNAPSHOT;
use crate::txn::{Status, Workspace};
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

/// Reads for a transaction that may be declared read-only. Another thread can turn such a
/// transaction into a snapshot at any moment. If that has happened by the end of `in_graph`, its
/// value is discarded and `in_snapshot` reads again.
#[inline]
pub(crate) fn read_declared<D: Data, T>(
    protocol: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    known: &mut Option<Snapshot>,
    in_graph: impl FnOnce(&mut Workspace<Mvcc<D>>) -> Result<T, Error>,
    in_snapshot: impl FnOnce(Snapshot) -> T,
) -> Result<T, Error> {
    if let Some(snapshot) = snapshot_of(&workspace.record, known) {
        return Ok(in_snapshot(snapshot));
    }
    let value = in_graph(workspace)?;
    // Another thread may have opened this transaction's snapshot and not yet changed its phase, and
    // the value may be newer than that snapshot. `snapshot` takes the latch, so it waits for both.
    if workspace.record.was_latched() && workspace.record.is_declared_read_only() {
        *known = workspace.record.snapshot();
    }
    let outcome = (*known).map_or(value, in_snapshot);
    // A long reader is cheaper as a snapshot, which need not register in each cell.
    if workspace.record.phase() == Phase::ReadOnly
        && workspace.footprint.accesses.len() >= READS_BEFORE_SNAPSHOT
    {
        protocol.core.try_detach(&workspace.record);
    }
    Ok(outcome)
}

/// The fast path of a read, which [needs nothing of the graph](super::Chain::read_without_edge).
///
/// Also returns `None` if the transaction has failed, may have to [wait for an earlier
/// priority](wait_for_earlier_writes), or has listed the cell and so may have written it. After a
/// success the caller must add the cell to the footprint if it is new there, and check for
/// eviction.
#[inline(always)]
pub(crate) fn read_without_edge<D: Data, T>(
    protocol: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    cell: &Arc<Cell<D>>,
    claims: bool,
    copy: impl FnOnce(&D::Content) -> T,
) -> Option<(T, Registered)> {
    if !workspace.is_running()
        || workspace.status.overlapping.is_some()
        || workspace.footprint.accesses.find(cell).is_some()
    {
        return None;
    }
    let (reader, pauses) = (&workspace.record, &mut workspace.footprint.read_pauses);
    (cell.chain).read_without_edge(&protocol.core, reader, claims, pauses, copy)
}

/// Reads the newest version that `reader` can without closing a cycle, and adds the edges for that.
/// The reader is registered only if it reads the newest of all. Otherwise it already precedes the
/// next writer, and through that one all later writers.
pub(super) fn read_cell<D: Data, T>(
    protocol: &Mvcc<D>,
    reader: &Arc<Record>,
    status: &Status,
    cell: &Cell<D>,
    copy: impl FnOnce(&D::Content) -> T,
) -> T {
    wait_for_earlier_writes(status, cell);
    let mut chain = cell.chain.lock();
    if let Some(history) = chain
        .history()
        .filter(|history| history.newest.may_need_edge(&protocol.core, reader))
        && let Some(index) = older_version(&protocol.core, reader, chain.key(&cell.name), history)
    {
        return copy(chain.value(index));
    }
    chain.register(reader, false);
    copy(chain.newest())
}

/// If this attempt's priority overlaps earlier ones, waits for those that are expected to write
/// `cell`. An earlier priority is not held back, so it would overwrite this read and could make the
/// attempt fail.
pub(super) fn wait_for_earlier_writes<D: Data>(status: &Status, cell: &Cell<D>) {
    if let Some(own) = &status.overlapping {
        let writers = Group::WritersOf(cell.chain.id());
        blocking(own.wait_for_earlier(writers, 0, Waiter::Thread, Deadline::Never));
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

//! Committing buffered writes.
//!
//! A commit holds every written cell's latch from its first edge to its last install, so a reader
//! sees all of the writes or none. All the user's code that could panic runs before the commit
//! point.

use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::chain::Lone;
use super::keeping::Spare;
use super::{Access, Cell, Content, Data, Hold, Latched, Predecessors, Versioned};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::precedence::{Committed, Core, Phase, Record, RecordHandle, ReleasedEdges, Stamp};
use crate::txn::{Status, Txn, Workspace};

/// Whether a commit may give a reader of its keys a moment to finish. That is cheaper than being
/// retained behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pause {
    Never,
    Briefly,
}

/// A write whose cell is latched by `chain`.
struct Write<'a, D: Data, C> {
    chain: C,
    cell: &'a Arc<Cell<D>>,
    staged: &'a mut Option<D::Content>,
    hold: &'a mut Hold,
}

type LoneWrite<'a, D> = Write<'a, D, Lone<'a, <D as Data>::Content>>;
type LatchedWrite<'a, D> = Write<'a, D, Latched<'a, <D as Data>::Content>>;
type Writes<W> = SmallVec<[W; 16]>;

#[inline(always)]
fn is_insert(newest: &impl Content, value: &impl Content) -> bool {
    newest.is_absent() && !value.is_absent()
}

/// Lets the clean-up skip a cell that the commit has overwritten. An empty cell is not skipped,
/// because the clean-up may retire it.
#[inline(always)]
fn mark_released<D: Data>(name: &D::Name, newest: &D::Content, hold: &mut Hold) {
    if !newest.is_absent() && mem::replace(hold, Hold::Nothing) == Hold::Pin {
        D::unpin(name);
    }
}

#[inline(always)]
pub(crate) fn commit<D: Data>(txn: &mut Txn<Versioned<D>>, pause: Pause) -> Result<(), Error> {
    let (front, workspace) = txn.parts();
    if workspace.is_running() && commit_lone(front, workspace).is_some() {
        txn.finish_uncontended();
        return Ok(());
    }
    commit_contended(txn, pause)
}

/// Commits if that needs no edge and no wait. It waits for no latch, so it can take them in any
/// order.
#[inline(always)]
fn commit_lone<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
) -> Option<()> {
    let (me, footprint) = (&mut workspace.record, &mut workspace.footprint);
    let mut writes = Writes::<LoneWrite<'_, D>>::new();
    for Access { cell, staged, hold } in footprint.accesses.listed() {
        let Some(value) = staged else { continue };
        let mut chain = cell.chain.try_lock_lone(me)?;
        if is_insert(chain.newest(), value) && !front.data.scanners(me, &cell.name).is_empty() {
            return None;
        }
        writes.push(Write {
            chain,
            cell,
            staged,
            hold,
        });
    }
    let stamp = front.core.commit_uncontended(me)?;
    if front.core.snapshots.may_see(&(Stamp::FIRST..stamp)) {
        supersede_all(front, me, &mut footprint.spare, &mut writes, stamp);
    }
    for write in &mut writes {
        if let Some(value) = write.staged {
            mem::swap(write.chain.newest(), value);
            mark_released::<D>(&write.cell.name, write.chain.newest(), write.hold);
            write.chain.forget_reader(me);
        }
    }
    Some(())
}

/// If a snapshot from before `stamp` is still open, installs `writes` so that it keeps its versions.
#[inline(never)]
fn supersede_all<D: Data>(
    front: &Versioned<D>,
    me: &mut RecordHandle,
    spare: &mut Spare<D>,
    writes: &mut Writes<LoneWrite<'_, D>>,
    stamp: Stamp,
) {
    let is_seen = !writes.is_empty()
        && front.with_kept_versions(Stamp::FIRST..stamp, |kept_versions| {
            (writes.iter()).for_each(|write| kept_versions.add(write.cell, Stamp::FIRST));
        });
    while is_seen && let Some(write) = writes.pop() {
        if let Some(value) = write.staged.take() {
            mark_released::<D>(&write.cell.name, &value, write.hold);
            (write.chain).supersede(value, front.new_history(spare), me, stamp);
        }
    }
}

#[inline(never)]
fn commit_contended<D: Data>(txn: &mut Txn<Versioned<D>>, pause: Pause) -> Result<(), Error> {
    let point = txn.step(|front, workspace| {
        let (me, accesses) = (&mut workspace.record, &mut workspace.footprint.accesses);
        accesses.sort();
        let mut may_pause = pause == Pause::Briefly;
        loop {
            let mut writes = Writes::new();
            let Some(reader) = latch_all(accesses.listed(), &mut writes, may_pause.then_some(me))
            else {
                return commit_latched(front, me, &mut workspace.status, &mut writes);
            };
            drop(writes);
            (me.waiting_for(&reader)).wait_briefly(|phase| !phase.is_open());
            may_pause = false;
        }
    })?;
    txn.finish_commit(point);
    Ok(())
}

/// Latches the written cells in order. Given the `writer`, it stops at the first that another open
/// transaction has read, and returns that one.
#[inline]
fn latch_all<'a, D: Data>(
    accesses: &'a mut [Access<D>],
    writes: &mut Writes<LatchedWrite<'a, D>>,
    writer: Option<&RecordHandle>,
) -> Option<Arc<Record>> {
    for Access { cell, staged, hold } in accesses {
        if staged.is_none() {
            continue;
        }
        let chain = cell.chain.lock();
        if let Some(writer) = writer.filter(|writer| !chain.is_free_for(writer))
            && let Some(reader) = chain.open_reader(writer)
        {
            return Some(Arc::clone(reader));
        }
        writes.push(Write {
            chain,
            cell,
            staged,
            hold,
        });
    }
    None
}

/// Commits take turns to add their edges, and one that fails leaves the graph within its turn. So
/// each adds all its edges or none, and none aborts because of a write that never happens.
#[inline]
fn commit_latched<D: Data>(
    front: &Versioned<D>,
    me: &mut RecordHandle,
    status: &mut Status,
    writes: &mut [LatchedWrite<'_, D>],
) -> Result<(Committed, ReleasedEdges), Error> {
    let core = &front.core;
    let mut turn = None;
    for write in &*writes {
        let inserts =
            (write.staged.as_ref()).is_some_and(|new| is_insert(write.chain.newest(), new));
        if !inserts && write.chain.is_free_for(me) {
            continue;
        }
        let scanners = inserts.then(|| front.data.scanners(me, &write.cell.name));
        let mut earlier = write.chain.predecessors(me, &write.cell.name);
        earlier.readers.extend(scanners.iter().flatten());
        if earlier.any_in_graph() {
            turn.get_or_insert_with(|| front.ordering.lock());
            if let Err(error) = follow_all(core, me, &earlier) {
                status.released = core.withdraw(me, Phase::Failed);
                return Err(error);
            }
        }
    }
    let (place, released) = match core.commit_uncontended(me) {
        Some(stamp) => (Committed::Left(stamp), ReleasedEdges::default()),
        None => core.commit_or_expiry(me)?,
    };
    drop(turn);
    for write in writes {
        if let (Some(value), Committed::Left(at)) = (&mut *write.staged, place)
            && write.chain.try_overwrite(value, me, at, &core.snapshots)
        {
            mark_released::<D>(&write.cell.name, write.chain.newest(), write.hold);
        } else if let Some(value) = write.staged.take() {
            write.chain.push(value, me, place);
        }
    }
    Ok((place, released))
}

fn follow_all(core: &Core, me: &Arc<Record>, earlier: &Predecessors<'_>) -> Result<(), Error> {
    if let Some(writer) = earlier.writer {
        core.follow(writer, me, WriteWrite, earlier.key)?;
    }
    let mut readers = earlier.readers.iter();
    readers.try_for_each(|reader| core.follow(reader, me, ReadWrite, earlier.key))
}

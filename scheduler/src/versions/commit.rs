//! Committing buffered writes.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Access, Data, Predecessors, Versioned, Versions};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::lifecycle::{Txn, Workspace};
use crate::precedence::{Aftermath, Committed, Core, Record};

/// Whether a commit may give a reader of its keys a moment to finish. That is cheaper than being
/// retained behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Haste {
    AtOnce,
    MayPause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pass {
    /// In the order of access, which is safe only because it waits for no latch.
    Unsorted(Haste),
    Sorted,
}

enum Progress {
    Committed((Committed, Aftermath)),
    /// An unsorted pass met a taken latch, or this open reader.
    Stopped(Option<Arc<Record>>),
}

#[inline]
pub(crate) fn commit<D: Data>(txn: &mut Txn<Versioned<D>>, haste: Haste) -> Result<(), Error> {
    let point = txn.step(|front, workspace| {
        let mut pass = Pass::Unsorted(haste);
        loop {
            match order_and_install(front, workspace, pass)? {
                Progress::Committed(point) => return Ok(point),
                Progress::Stopped(reader) => prepare_sorted_pass(workspace, reader),
            }
            pass = Pass::Sorted;
        }
    })?;
    txn.finish_commit(point);
    Ok(())
}

#[cold]
fn prepare_sorted_pass<D: Data>(
    workspace: &mut Workspace<Versioned<D>>,
    reader: Option<Arc<Record>>,
) {
    workspace.footprint.accesses.sort();
    if let Some(reader) = reader {
        reader.wait_briefly(|phase| !phase.is_open());
    }
}

/// Holds every written cell's latch from the first edge to the last install, so a reader sees all
/// of the writes or none. All the user's code that could panic runs before the commit point.
#[inline]
fn order_and_install<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
    pass: Pass,
) -> Result<Progress, Error> {
    let (core, me) = (&front.core, &mut workspace.record);
    let mut latched = SmallVec::<[_; 16]>::new();
    for Access {
        cell,
        staged,
        released,
    } in workspace.footprint.accesses.writes()
    {
        let chain = match cell.chain.try_lock() {
            Some(chain) => chain,
            None if pass == Pass::Sorted => cell.chain.lock(),
            None => return Ok(Progress::Stopped(None)),
        };
        if !chain.is_uncontested(me)
            && let Some(reader) = follow_all(core, me, &chain.predecessors(me, &cell.name), pass)?
        {
            return Ok(Progress::Stopped(Some(reader)));
        }
        if let Some(value) = staged {
            front
                .data
                .order_write(core, me, &cell.name, &chain, value)?;
        }
        latched.push((chain, &cell.name, staged, released));
    }
    let point = core.commit_or_expiry(me)?;
    for (chain, name, staged, released) in &mut latched {
        **released = chain.install(staged, me, point.0, &core.snapshots);
        if **released {
            D::unpin(name);
        }
    }
    Ok(Progress::Committed(point))
}

/// Adds the edges into a write, unless it returns an open reader to pause for.
#[cold]
fn follow_all(
    core: &Core,
    me: &Arc<Record>,
    earlier: &Predecessors<'_>,
    pass: Pass,
) -> Result<Option<Arc<Record>>, Error> {
    if pass == Pass::Unsorted(Haste::MayPause)
        && let Some(&reader) = earlier
            .readers
            .iter()
            .find(|reader| reader.phase().is_open())
    {
        return Ok(Some(Arc::clone(reader)));
    }
    if let Some(writer) = earlier.writer {
        core.follow(writer, me, WriteWrite, earlier.key)?;
    }
    for reader in &earlier.readers {
        core.follow(reader, me, ReadWrite, earlier.key)?;
    }
    Ok(None)
}

//! Committing buffered writes.

use std::fmt::Debug;
use std::sync::Arc;

use smallvec::SmallVec;

use super::{Access, Data, Predecessors, Versioned, Versions};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::lifecycle::{Txn, Workspace};
use crate::precedence::{Aftermath, Committed, Core, Record};

#[inline]
pub(crate) fn commit<D: Data>(txn: &mut Txn<Versioned<D>>) -> Result<(), Error> {
    let point = txn.step(order_and_install)?;
    txn.finish_commit(point);
    Ok(())
}

/// Holds every written cell's latch from the first edge to the last install, so a reader sees all
/// of the writes or none. All the user's code that could panic runs before the commit point.
#[inline]
fn order_and_install<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
) -> Result<(Committed, Aftermath), Error> {
    let (core, me) = (&front.core, &mut workspace.record);
    let mut latched = SmallVec::<[_; 16]>::new();
    for access in workspace.footprint.accesses.sort_writes() {
        let Access {
            cell,
            staged,
            released,
        } = access;
        let chain = cell.chain.lock();
        if let Some(predecessors) = chain.predecessors(me) {
            follow_all(core, me, &predecessors, &cell.name)?;
        }
        if let Some(value) = staged {
            front
                .data
                .order_write(core, me, &cell.name, &chain, value)?;
        }
        latched.push((chain, &cell.name, staged, released));
    }
    let point = core.commit_or_expiry(me)?;
    while let Some((mut chain, name, staged, released)) = latched.pop() {
        *released = chain.install(staged, me, point.0, &core.snapshots);
        if *released {
            D::unpin(name);
        }
    }
    Ok(point)
}

#[cold]
fn follow_all(
    core: &Core,
    me: &Arc<Record>,
    earlier: &Predecessors<'_>,
    key: &dyn Debug,
) -> Result<(), Error> {
    if let Some(writer) = earlier.writer {
        core.follow(writer, me, WriteWrite, key)?;
    }
    let mut readers = earlier.readers.others(me).chain(earlier.claimant);
    readers.try_for_each(|reader| core.follow(reader, me, ReadWrite, key))
}

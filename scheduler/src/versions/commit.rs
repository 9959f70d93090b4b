//! Committing buffered writes.

use smallvec::SmallVec;

use super::{Data, Versioned, Versions};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::lifecycle::{Txn, Workspace};
use crate::precedence::{Aftermath, Committed};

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
    let (core, me) = (&front.core, &workspace.record);
    let mut latched = SmallVec::<[_; 16]>::new();
    for (cell, staged) in workspace.footprint.accesses.sort_writes() {
        let chain = cell.chain.lock();
        let (writer, readers) = chain.predecessors();
        if let Some(writer) = writer {
            core.follow(writer, me, WriteWrite, &cell.name)?;
        }
        if readers.has_others(me) {
            for reader in readers.others(me) {
                core.follow(reader, me, ReadWrite, &cell.name)?;
            }
        }
        if let Some(value) = staged {
            front
                .data
                .order_write(core, me, &cell.name, &chain, value)?;
        }
        latched.push((chain, staged));
    }
    let point = core.commit(me).ok_or_else(|| core.expiry_of(me))?;
    for (chain, staged) in &mut latched {
        chain.install(staged, me, point.0, &core.snapshots);
    }
    Ok(point)
}

//! Failing an attempt as soon as its commit could only fail.
//!
//! A transaction precedes whoever overwrites what it has read, and must follow that writer to write
//! the same key. Both edges end at a committed transaction, so the cycle cannot vanish.

use std::sync::Arc;

use super::{Cell, Content, Data, Latched, Position, Versioned};
use crate::EdgeKind::WriteWrite;
use crate::Error;
use crate::precedence::Record;
use crate::txn::Workspace;

/// Called after each write, with its `position`.
#[inline(always)]
pub(crate) fn fail_if_doomed<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
    position: Position,
) -> Result<(), Error> {
    // An overwritten read is an edge, and an edge latches the record.
    if workspace.record.was_latched() {
        return check_writes(front, workspace, position);
    }
    Ok(())
}

#[inline(never)]
fn check_writes<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
    position: Position,
) -> Result<(), Error> {
    /// How many earlier accesses a write checks, which keeps a long transaction linear.
    const CHECKED: usize = 16;
    let (me, accesses) = (&workspace.record, &mut workspace.footprint.accesses);
    if !me.is_attempt() || accesses.has_marks() || !me.has_successor() {
        return Ok(());
    }
    let listed = accesses.listed();
    let first = listed.iter().take(CHECKED.min(position.0));
    (first.chain([&listed[position.0]]))
        .filter(|access| access.is_read && access.staged.is_some())
        .try_for_each(|access| check_read(front, me, &access.cell, &access.cell.chain.lock()))
}

/// Fails with the cycle if `cell`, which `me` has read and written, has been overwritten.
pub(super) fn check_read<D: Data>(
    front: &Versioned<D>,
    me: &Arc<Record>,
    cell: &Cell<D>,
    chain: &Latched<'_, impl Content>,
) -> Result<(), Error> {
    // A chain lists only the readers of its newest version.
    let Some(writer) = chain.writer().filter(|_| !chain.has_reader(me)) else {
        return Ok(());
    };
    // Between commits, so that the cycle does not run through one that is about to fail.
    let _turn = front.ordering.lock();
    (front.core).follow(writer, me, WriteWrite, chain.key(&cell.name))
}

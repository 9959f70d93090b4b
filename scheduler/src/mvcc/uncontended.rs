//! The fast paths of a commit, for one that needs no edge, no wait and no change to a write.
//!
//! A fast path only tries each cell's latch and never waits for it, so it can take the latches in
//! any order. If it gives up, nothing has been committed, and [`commit`](super::commit) starts
//! afresh.

use std::mem;
use std::sync::Arc;

use super::accesses::Access;
use super::cell::{Cell, CellKind};
use super::chain::Lone;
use super::content::Content;
use super::data::Data;
use super::spare::Histories;
use super::state::Mvcc;
use super::write::{Write, Writes, mark_released};
use crate::precedence::{Committed, Epoch, Record, Stamp};
use crate::txn::{Txn, Workspace};

type LoneWrite<'a, D> = Write<'a, D, Lone<'a, <D as CellKind>::Content>>;

/// Commits by a fast path if it can, and returns whether it did. `at_commit` runs at the commit
/// point, while the written cells are latched.
#[inline(always)]
pub(super) fn commit_uncontended<D: Data>(
    txn: &mut Txn<Mvcc<D>>,
    at_commit: impl FnOnce(),
) -> bool {
    let (protocol, workspace) = txn.parts();
    if !workspace.is_running() || workspace.footprint.accesses.has_deferred() {
        return false;
    }
    let has_committed = match protocol.core.stamp_of(&workspace.record) {
        Stamp::NONE => commit_lone(protocol, workspace, at_commit).is_some(),
        _ => commit_in_era(protocol, workspace, at_commit).is_some(),
    };
    if has_committed {
        txn.finish_uncontended();
    }
    has_committed
}

/// Commits a transaction that leaves no stamp, if none of its written cells has a history or
/// another reader. It overwrites the values in place, unless a snapshot sees them.
#[inline(always)]
fn commit_lone<D: Data>(
    protocol: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    at_commit: impl FnOnce(),
) -> Option<()> {
    let (me, footprint) = (&workspace.record, &mut workspace.footprint);
    let mut writes = Writes::<LoneWrite<'_, D>>::new();
    for Access {
        cell,
        staged,
        given_name,
        hold,
        ..
    } in footprint.accesses.listed()
    {
        let Some(value) = staged else { continue };
        let mut chain = cell.chain.try_lock_lone(me)?;
        if !D::has_cells_name(given_name, chain.newest())
            || (chain.newest().is_absent() && may_follow_scan(protocol, me, cell, value))
        {
            return None;
        }
        writes.push(Write {
            chain,
            cell,
            staged,
            hold,
        });
    }
    let epoch = protocol.core.commit_uncontended(me)?.epoch;
    at_commit();
    if protocol.core.snapshots.may_see(&(Epoch::FIRST..epoch)) {
        supersede_all(protocol, &mut footprint.spare, &mut writes, epoch);
    }
    while let Some(mut write) = writes.pop() {
        if let Some(value) = write.staged {
            mem::swap(write.chain.newest(), value);
            mark_released::<D>(&write.cell.name, write.chain.newest(), write.hold);
            write.chain.forget_reader();
        }
    }
    Some(())
}

/// If a snapshot from before `epoch` is still open, installs all the `writes` and keeps the old
/// versions for that snapshot. Otherwise it leaves `writes` for the caller to install.
#[inline(never)]
fn supersede_all<D: Data>(
    protocol: &Mvcc<D>,
    spare: &mut Histories<D::Content>,
    writes: &mut Writes<LoneWrite<'_, D>>,
    epoch: Epoch,
) {
    let is_seen = !writes.is_empty()
        && protocol.with_kept_versions(Epoch::FIRST..epoch, |kept_versions| {
            (writes.iter()).for_each(|write| kept_versions.add(write.cell, Epoch::FIRST));
        });
    while is_seen && let Some(write) = writes.pop() {
        if let Some(value) = write.staged.take() {
            mark_released::<D>(&write.cell.name, &value, write.hold);
            (write.chain).supersede(value, protocol.spare.take(spare), epoch);
        }
    }
}

/// Commits a transaction that leaves a stamp, if none of its writes needs an edge. Its cells may
/// have histories already, and each written cell gets one to hold the stamp.
#[inline(never)]
fn commit_in_era<D: Data>(
    protocol: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    at_commit: impl FnOnce(),
) -> Option<()> {
    let (core, me, footprint) = (&protocol.core, &workspace.record, &mut workspace.footprint);
    let mut writes = Writes::new();
    for Access {
        cell,
        staged,
        given_name,
        hold,
        ..
    } in footprint.accesses.listed()
    {
        let Some(value) = staged else { continue };
        let chain = cell.chain.try_lock()?;
        if !chain.is_free_for(core, me)
            || !D::has_cells_name(given_name, chain.newest())
            || (chain.newest().is_absent() && may_follow_scan(protocol, me, cell, value))
        {
            return None;
        }
        writes.push(Write {
            chain,
            cell,
            staged,
            hold,
        });
    }
    let place = Committed::Left(core.commit_uncontended(me)?);
    at_commit();
    while let Some(mut write) = writes.pop() {
        (write.chain).expand_with(|| protocol.spare.take(&mut footprint.spare));
        write.install(core, me, place);
    }
    Some(())
}

/// True if writing `value` to an absent key is an insert into a range that another transaction has
/// scanned. For an insert, this also [lets scans find the cell](Data::prepare_insert).
#[inline(always)]
fn may_follow_scan<D: Data>(
    protocol: &Mvcc<D>,
    me: &Record,
    cell: &Arc<Cell<D>>,
    value: &D::Content,
) -> bool {
    !value.is_absent()
        && (!D::prepare_insert(&protocol.index, me, cell).is_empty()
            || protocol.scan_stamp(me, &cell.name) != Stamp::NONE)
}

//! The fast paths of a commit, for one that needs no edge, no wait and no change to a write.
//!
//! A fast path only tries each cell's latch and never waits for it, so it can take the latches in
//! any order. If it gives up, nothing has been committed, and [`commit`](super::commit) starts
//! afresh.

use std::mem;
use std::sync::Arc;

use super::accesses::{Access, Accesses};
use super::cell::{Cell, CellKind};
use super::chain::Lone;
use super::commit::CommitHook;
use super::content::Content;
use super::data::Data;
use super::followers::{KnownFollowers, Replacement};
use super::footprint::Slot;
use super::part::Part;
use super::spare::Histories;
use super::state::Mvcc;
use super::table::TableState;
use super::write::{Write, Writes, mark_released, overlap};
use crate::precedence::{Committed, Core, Departure, Epoch, Record};
use crate::tuning::NESTED_PARTS;
use crate::txn::Txn;

type LoneWrite<'a, D> = Write<'a, D, Lone<'a, <D as CellKind>::Content>>;

/// Commits by a fast path if it can, and returns whether it did.
#[inline(always)]
pub(super) fn commit_uncontended(txn: &mut Txn<Mvcc>, hook: Option<&mut dyn CommitHook>) -> bool {
    let (protocol, workspace) = txn.parts();
    let (core, me, is_running) = (&protocol.core, &workspace.record, workspace.is_running());
    let mut departure = None;
    match (workspace.footprint.slots(), hook) {
        _ if !is_running => {}
        ([only], None) => only.part.commit_uncontended(core, me, None, &mut departure),
        (slots, hook) => commit_nested(slots, core, me, hook, &mut departure),
    }
    if departure.is_some() {
        txn.finish_uncontended();
    }
    departure.is_some()
}

/// Commits the writes to any number of tables. Each table's call holds its latches on the stack
/// while it calls the next, and the innermost passes the commit point.
fn commit_nested(
    slots: &mut [Slot],
    core: &Core,
    me: &Arc<Record>,
    mut hook: Option<&mut (dyn CommitHook + '_)>,
    departure: &mut Option<Departure>,
) {
    match slots {
        [] => {
            *departure = core.commit_uncontended(me);
            if let Some(hook) = hook.filter(|_| departure.is_some()) {
                hook.note_committed();
            }
        }
        [first, rest @ ..] if rest.len() < NESTED_PARTS => {
            let commit_rest = &mut |departure: &mut _| {
                commit_nested(rest, core, me, hook.as_deref_mut(), departure)
            };
            (first.part).commit_uncontended(core, me, Some(commit_rest), departure);
        }
        _ => {}
    }
}

/// Latches each written cell with `try_lock`, and adds it to `writes`. Gives up if that fails, or
/// if a write needs another name, has to follow a scan, or concerns a follower.
#[inline(always)]
fn try_latch_all<'a, D: Data, G>(
    core: &Core,
    me: &Record,
    (table, followers, accesses): (&TableState<D>, &KnownFollowers<D>, &'a mut Accesses<D>),
    writes: &mut Writes<Write<'a, D, G>>,
    try_lock: impl Fn(&'a Cell<D>) -> Option<G>,
    newest_in: impl Fn(&mut G) -> &D::Content,
) -> Option<()> {
    for Access {
        cell,
        staged,
        given_name,
        hold,
        ..
    } in accesses.listed()
    {
        let Some(value) = staged else { continue };
        let mut chain = try_lock(cell)?;
        let newest = newest_in(&mut chain);
        let replacement = || Replacement {
            name: &cell.name,
            given_name,
            old: newest,
            new: value,
        };
        if !D::has_cells_name(given_name, newest)
            || !(followers.list.is_empty() || followers.ignore(&replacement()))
            || overlap(cell, newest, value.is_absent())
                .is_some_and(|overlap| !table.scanners(core, me, cell, overlap).is_empty())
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
    followers.is_current(&table.followers).then_some(())
}

impl<D: Data> Part<D> {
    /// Commits a transaction that leaves no stamp, if none of its written cells has a history or
    /// another reader. It overwrites the values in place, unless a snapshot sees them.
    #[inline(always)]
    pub(super) fn commit_lone(
        &mut self,
        core: &Core,
        me: &Arc<Record>,
        commit: impl FnOnce() -> Option<Departure>,
    ) -> Option<()> {
        let mut writes = Writes::<LoneWrite<'_, D>>::new();
        let written = (&*self.table, &self.followers, &mut self.accesses);
        try_latch_all(
            core,
            me,
            written,
            &mut writes,
            |cell| cell.chain.try_lock_lone(me),
            |chain| chain.newest(),
        )?;
        let departure = commit()?;
        if core.snapshots.may_see(&(Epoch::FIRST..departure.epoch)) {
            supersede_all(
                core,
                &self.table,
                &mut self.spare,
                &mut writes,
                departure.epoch,
            );
        }
        while let Some(mut write) = writes.pop() {
            if let Some(value) = write.staged {
                mem::swap(write.chain.newest(), value);
                D::set_scanned(&write.cell.name, false);
                mark_released::<D>(&write.cell.name, write.chain.newest(), write.hold);
                write.chain.forget_reader();
            }
        }
        Some(())
    }

    /// Commits a transaction that leaves a stamp, if none of its writes needs an edge. Its cells
    /// may have histories already, and each written cell gets one to hold the stamp.
    #[inline(never)]
    pub(super) fn commit_in_era(
        &mut self,
        core: &Core,
        me: &Arc<Record>,
        commit: impl FnOnce() -> Option<Departure>,
    ) -> Option<()> {
        let mut writes = Writes::new();
        try_latch_all(
            core,
            me,
            (&*self.table, &self.followers, &mut self.accesses),
            &mut writes,
            |cell| {
                cell.chain
                    .try_lock()
                    .filter(|chain| chain.is_free_for(core, me))
            },
            |chain| chain.newest(),
        )?;
        let departure = commit()?;
        while let Some(mut write) = writes.pop() {
            (write.chain).expand_with(|| self.table.spare.take(&mut self.spare));
            write.install(core, me, Committed::Left(departure));
        }
        Some(())
    }
}

/// If a snapshot from before `epoch` is still open, installs all the `writes` and keeps the old
/// versions for that snapshot. Otherwise it leaves `writes` for the caller to install.
#[inline(never)]
fn supersede_all<D: Data>(
    core: &Core,
    table: &Arc<TableState<D>>,
    spare: &mut Histories<D::Content>,
    writes: &mut Writes<LoneWrite<'_, D>>,
    epoch: Epoch,
) {
    let is_seen = !writes.is_empty()
        && table.with_kept_versions(core, Epoch::FIRST..epoch, |kept_versions| {
            (writes.iter()).for_each(|write| kept_versions.add(write.cell, Epoch::FIRST));
        });
    while is_seen && let Some(write) = writes.pop() {
        if let Some(value) = write.staged.take() {
            D::set_scanned(&write.cell.name, false);
            mark_released::<D>(&write.cell.name, &value, write.hold);
            (write.chain).supersede(value, table.spare.take(spare), epoch);
        }
    }
}

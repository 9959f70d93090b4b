//! Committing buffered writes.
//!
//! A commit holds every written cell's latch from its first edge to its last install, so a reader
//! sees all of the writes or none. All the user's code that could panic runs before the commit
//! point.

use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::chain::Lone;
use super::{Access, Content, Data, Hold, Latched, Predecessors, Versioned};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::lifecycle::{Txn, Workspace};
use crate::precedence::{Aftermath, Committed, Core, Identity, Phase, Record, Stamp};

/// Whether a commit may give a reader of its keys a moment to finish. That is cheaper than being
/// retained behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Haste {
    AtOnce,
    MayPause,
}

/// A write whose cell is latched.
struct Write<'a, D: Data> {
    chain: Latched<'a, D::Content>,
    name: &'a D::Name,
    staged: &'a mut Option<D::Content>,
    hold: &'a mut Hold,
}

#[inline(always)]
fn is_insert(newest: &impl Content, value: &impl Content) -> bool {
    newest.is_absent() && !value.is_absent()
}

/// Notes that a commit has left nothing in a cell to release, unless it is empty and may go.
#[inline(always)]
fn let_go<D: Data>(name: &D::Name, newest: &D::Content, hold: &mut Hold) {
    if !newest.is_absent() && mem::replace(hold, Hold::Nothing) == Hold::Pin {
        D::unpin(name);
    }
}

#[inline(always)]
pub(crate) fn commit<D: Data>(txn: &mut Txn<Versioned<D>>, haste: Haste) -> Result<(), Error> {
    let (front, workspace) = txn.parts();
    if workspace.is_running() {
        let accesses = workspace.footprint.accesses.listed();
        if commit_alone(front, &mut workspace.record, accesses).is_some() {
            txn.finish_unnoticed();
            return Ok(());
        }
    }
    commit_among_others(txn, haste)
}

/// Commits if that needs no edge and no wait, and returns the stamp. It waits for no latch, so it
/// can take them in any order.
#[inline(always)]
fn commit_alone<D: Data>(
    front: &Versioned<D>,
    me: &mut Identity,
    accesses: &mut [Access<D>],
) -> Option<Stamp> {
    let mut writes = SmallVec::<[_; 16]>::new();
    for Access { cell, staged, hold } in accesses {
        let Some(value) = staged else { continue };
        let mut chain = cell.chain.try_lock_lone(me)?;
        if is_insert(chain.newest(), value) && !front.data.scanners(me, &cell.name).is_empty() {
            return None;
        }
        writes.push((chain, &cell.name, staged, hold));
    }
    let stamp = front.core.commit_unnoticed(me)?;
    let is_seen = front.core.snapshots.may_see(&(Stamp::FIRST..stamp));
    while let Some((mut chain, name, staged, hold)) = writes.pop() {
        if is_seen {
            push_lone(chain, staged, me, stamp);
        } else if let Some(value) = staged {
            mem::swap(chain.newest(), value);
            let_go::<D>(name, chain.newest(), hold);
            chain.leave(me);
        }
    }
    Some(stamp)
}

#[inline(never)]
fn push_lone<T: Content>(chain: Lone<'_, T>, staged: &mut Option<T>, me: &mut Identity, at: Stamp) {
    if let Some(value) = staged.take() {
        chain.into_latched().push(value, me, Committed::Left(at));
    }
}

#[inline(never)]
fn commit_among_others<D: Data>(txn: &mut Txn<Versioned<D>>, haste: Haste) -> Result<(), Error> {
    let point = txn.step(|front, workspace| {
        if haste == Haste::MayPause
            && let Some(reader) = open_reader(workspace)
        {
            reader.wait_briefly(|phase| !phase.is_open());
        }
        commit_contested(front, workspace)
    })?;
    txn.finish_commit(point);
    Ok(())
}

/// An open transaction that one of the writes would have to follow.
fn open_reader<D: Data>(workspace: &mut Workspace<Versioned<D>>) -> Option<Arc<Record>> {
    let accesses = workspace.footprint.accesses.listed().iter();
    accesses
        .filter(|access| access.staged.is_some())
        .find_map(|Access { cell, .. }| {
            let chain = cell.chain.lock();
            let readers = chain.predecessors(&workspace.record, &cell.name).readers;
            readers
                .into_iter()
                .find(|reader| reader.phase().is_open())
                .cloned()
        })
}

/// Commits take turns to add their edges, and one that fails leaves the graph within its turn. So
/// each adds all its edges or none, and none aborts because of a write that never happens.
fn commit_contested<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
) -> Result<(Committed, Aftermath), Error> {
    let (core, me) = (&front.core, &mut workspace.record);
    let accesses = &mut workspace.footprint.accesses;
    accesses.sort();
    let mut writes = SmallVec::<[Write<'_, D>; 16]>::new();
    for Access { cell, staged, hold } in accesses.listed() {
        if staged.is_some() {
            let (chain, name) = (cell.chain.lock(), &cell.name);
            writes.push(Write {
                chain,
                name,
                staged,
                hold,
            });
        }
    }
    let mut turn = None;
    for write in &writes {
        let inserts =
            (write.staged.as_ref()).is_some_and(|new| is_insert(write.chain.newest(), new));
        let scanners = inserts.then(|| front.data.scanners(me, write.name));
        let mut earlier = write.chain.predecessors(me, write.name);
        earlier.readers.extend(scanners.iter().flatten());
        if earlier.any_in_graph() {
            turn.get_or_insert_with(|| front.ordering.lock());
            if let Err(error) = follow_all(core, me, &earlier) {
                workspace.status.aftermath = core.withdraw(me, Phase::Failed);
                return Err(error);
            }
        }
    }
    let (place, aftermath) = core.commit_or_expiry(me)?;
    drop(turn);
    let unseen =
        matches!(place, Committed::Left(at) if !core.snapshots.may_see(&(Stamp::FIRST..at)));
    for Write {
        chain,
        name,
        staged,
        hold,
    } in &mut writes
    {
        if let Some(value) = staged.take_if(|_| !unseen || !chain.is_free_for(me)) {
            chain.push(value, me, place);
        } else if let Some(value) = staged {
            chain.overwrite(value, me);
            let_go::<D>(name, chain.newest(), hold);
        }
    }
    Ok((place, aftermath))
}

fn follow_all(core: &Core, me: &Arc<Record>, earlier: &Predecessors<'_>) -> Result<(), Error> {
    if let Some(writer) = earlier.writer {
        core.follow(writer, me, WriteWrite, earlier.key)?;
    }
    let mut readers = earlier.readers.iter();
    readers.try_for_each(|reader| core.follow(reader, me, ReadWrite, earlier.key))
}

//! Committing buffered writes.
//!
//! A commit holds every written cell's latch from its first edge to its last install, so a reader
//! sees all of the writes or none. All the user's code that could panic runs before the commit
//! point.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{Access, Data, Predecessors, Versioned, Versions};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::lifecycle::{Txn, Workspace};
use crate::precedence::{Aftermath, Committed, Core, Identity, Phase, Record};
use crate::sync::LatchGuard;

/// Whether a commit may give a reader of its keys a moment to finish. That is cheaper than being
/// retained behind it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Haste {
    AtOnce,
    MayPause,
}

type Point = (Committed, Aftermath);

/// A write whose cell is latched.
struct Write<'a, D: Data> {
    chain: LatchGuard<'a, D::Chain>,
    name: &'a D::Name,
    staged: &'a mut Option<D::Loose>,
    released: &'a mut bool,
}

type Writes<'a, D> = SmallVec<[Write<'a, D>; 16]>;

impl<D: Data> Write<'_, D> {
    #[inline]
    fn scanners(&self, data: &D, me: &Record) -> Vec<Arc<Record>> {
        match &*self.staged {
            Some(value) => data.scanners(me, self.name, &self.chain, value),
            None => Vec::new(),
        }
    }
}

#[inline]
pub(crate) fn commit<D: Data>(txn: &mut Txn<Versioned<D>>, haste: Haste) -> Result<(), Error> {
    let point = txn.step(|front, workspace| match commit_alone(front, workspace) {
        Ok(point) => Ok(point),
        Err(reader) => {
            if let (Some(reader), Haste::MayPause) = (reader, haste) {
                reader.wait_briefly(|phase| !phase.is_open());
            }
            commit_contested(front, workspace)
        }
    })?;
    txn.finish_commit(point);
    Ok(())
}

/// Commits if that needs no edge and no wait. Otherwise returns an open reader in the way, if it
/// saw one. It waits for no latch, so it can take them in any order.
#[inline]
fn commit_alone<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
) -> Result<Point, Option<Arc<Record>>> {
    let me = &mut workspace.record;
    let mut writes = Writes::<D>::new();
    for Access {
        cell,
        staged,
        released,
    } in workspace.footprint.accesses.writes()
    {
        let (chain, name) = (cell.chain.try_lock().ok_or(None)?, &cell.name);
        let write = Write::<D> {
            chain,
            name,
            staged,
            released,
        };
        if !write.chain.is_uncontested(me) {
            let earlier = write.chain.predecessors(me, name);
            if earlier.any_in_graph() {
                let mut readers = earlier.readers.iter().copied();
                return Err(readers.find(|reader| reader.phase().is_open()).cloned());
            }
        }
        if !write.scanners(&front.data, me).is_empty() {
            return Err(None);
        }
        writes.push(write);
    }
    let point = front.core.commit(me).ok_or(None)?;
    install(&front.core, me, &mut writes, point.0);
    Ok(point)
}

/// Commits take turns to add their edges, and one that fails leaves the graph within its turn. So
/// each adds all its edges or none, and none aborts because of a write that never happens.
#[cold]
fn commit_contested<D: Data>(
    front: &Versioned<D>,
    workspace: &mut Workspace<Versioned<D>>,
) -> Result<Point, Error> {
    let (core, me) = (&front.core, &mut workspace.record);
    let accesses = &mut workspace.footprint.accesses;
    accesses.sort();
    let mut writes = Writes::<D>::new();
    for Access {
        cell,
        staged,
        released,
    } in accesses.writes()
    {
        let (chain, name) = (cell.chain.lock(), &cell.name);
        writes.push(Write {
            chain,
            name,
            staged,
            released,
        });
    }
    let mut turn = None;
    for write in &writes {
        let scanners = write.scanners(&front.data, me);
        let mut earlier = write.chain.predecessors(me, write.name);
        earlier.readers.extend(&scanners);
        if earlier.any_in_graph() {
            turn.get_or_insert_with(|| front.ordering.lock());
            if let Err(error) = follow_all(core, me, &earlier) {
                workspace.status.aftermath = core.withdraw(me, Phase::Failed);
                return Err(error);
            }
        }
    }
    let point = core.commit_or_expiry(me)?;
    drop(turn);
    install(core, me, &mut writes, point.0);
    Ok(point)
}

fn follow_all(core: &Core, me: &Arc<Record>, earlier: &Predecessors<'_>) -> Result<(), Error> {
    if let Some(writer) = earlier.writer {
        core.follow(writer, me, WriteWrite, earlier.key)?;
    }
    let mut readers = earlier.readers.iter();
    readers.try_for_each(|reader| core.follow(reader, me, ReadWrite, earlier.key))
}

#[inline]
fn install<D: Data>(core: &Core, me: &mut Identity, writes: &mut [Write<'_, D>], place: Committed) {
    for write in writes {
        *write.released = (write.chain).install(write.staged, me, place, &core.snapshots);
        if *write.released {
            D::unpin(write.name);
        }
    }
}

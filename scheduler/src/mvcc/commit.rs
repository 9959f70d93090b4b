//! Committing buffered writes.
//!
//! A commit holds every written cell's latch from its first edge to its last install, so a reader
//! sees all of the writes or none. All the user's code that could panic runs before the commit
//! point.

use std::sync::Arc;

use super::accesses::Access;
use super::claims::follow_writer;
use super::content::Content;
use super::data::Data;
use super::latched::Latched;
use super::merges::{MergeId, Merges, refusal};
use super::origin::Predecessors;
use super::pauses::{AfterPause, pause_for};
use super::state::Mvcc;
use super::write::{Write, Writes};
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::precedence::{Committed, Core, Phase, Record, Released, Stamp};
use crate::progress::{HeldBack, Holds};
use crate::txn::{Status, Txn, Workspace};
use crate::wait::WaitMode;

/// A write of a commit that may need edges.
struct LatchedWrite<'a, D: Data> {
    write: Write<'a, D, Latched<'a, D::Content>>,
    /// Its place among the transaction's accesses.
    position: usize,
    is_read: bool,
    given_name: &'a D::GivenName,
    merge: Option<MergeId>,
    /// The readers of ranges that it inserts into. They are looked up once, so that a protected one
    /// cannot appear between the check for those and the edges.
    scanners: Vec<Arc<Record>>,
    /// The latest stamp of such readers that have left.
    scanned: Stamp,
}

impl<D: Data> LatchedWrite<'_, D> {
    /// Whether its value or its name depends on the version that it replaces.
    #[inline]
    fn is_unfinished(&self) -> bool {
        self.merge.is_some() || !D::has_cells_name(self.given_name, self.write.chain.newest())
    }

    fn give_name(&mut self) {
        if let Some(staged) = self.write.staged {
            D::give_name(self.given_name, self.write.chain.newest(), staged);
        }
    }

    fn as_late(&self) -> Option<LateWrite<'_, D>> {
        Some(LateWrite {
            name: &self.write.cell.name,
            old: self.write.chain.newest(),
            new: self.write.staged.as_ref()?,
        })
    }

    /// Those whom it must follow, unless there are plainly none.
    #[inline]
    fn predecessors<'a>(&'a self, core: &Core, me: &'a Record) -> Option<Predecessors<'a>> {
        let Write { chain, cell, .. } = &self.write;
        (!self.scanners.is_empty() || self.scanned != Stamp::NONE || !chain.is_free_for(core, me))
            .then(|| {
                let mut earlier = chain.predecessors(me, &cell.name);
                earlier.readers.extend(&self.scanners);
                earlier.read = earlier.read.max(self.scanned);
                earlier
            })
    }
}

/// A write as its commit will install it.
pub(crate) struct LateWrite<'w, D: Data> {
    pub(crate) name: &'w D::Name,
    pub(crate) old: &'w D::Content,
    pub(crate) new: &'w D::Content,
}

/// What a front end adds to a commit. It is told of the writes and the commit while the written cells are latched.
pub(crate) trait CommitHook<D: Data>: Send {
    /// Whether it has yet to be shown the writes.
    fn lacks_writes(&self) -> bool {
        false
    }

    /// Gets every write of a transaction, if it lacks them, or if the commit has changed one by running a merge or
    /// [giving a name](Data::give_name). An error aborts the transaction.
    fn note_writes(
        &mut self,
        _writes: &mut dyn Iterator<Item = LateWrite<'_, D>>,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Called once at the commit point. It must not panic.
    fn note_committed(&mut self) {}
}

impl<D: Data> CommitHook<D> for () {}

pub(super) async fn commit_contended<D: Data>(
    txn: &mut Txn<Mvcc<D>>,
    mode: WaitMode,
    hook: &mut dyn CommitHook<D>,
) -> Result<(), Error> {
    let (front, workspace) = txn.parts();
    workspace.start_step()?;
    let mut may_pause = workspace.record.is_attempt();
    // Kept over the next try, so that the commit gets in before a protection that waits for this one to drain.
    let (mut held_back, mut holds) = (None, Holds::default());
    let outcome = loop {
        let (reader, held) = match try_commit(front, workspace, may_pause, holds, hook) {
            Ok(Try::Committed(point)) => break Ok(point),
            Err(error) => break Err(error),
            Ok(Try::OpenReader(reader)) => {
                D::note_conflict(&mut workspace.footprint.shortcuts);
                if pause_for(&reader, &workspace.record, mode) == AfterPause::Collision {
                    workspace.footprint.read_pauses.note_collision();
                }
                // One pause is enough, and a stream of readers could otherwise keep the commit out.
                may_pause = false;
                continue;
            }
            Ok(Try::HeldBack(reader, held)) => (reader, held),
        };
        workspace.status.waits += u64::from(held_back.is_none());
        let me = workspace.record.id();
        tracing::trace!(target: "sgt", txn = me.0, holder = reader.id().0, "wait");
        holds.count_one();
        let held = held_back.insert(held);
        held.wait_for_end(front.timer.waiter(mode)).await;
    };
    drop(held_back);
    let point = workspace.finish_step(front, outcome)?;
    txn.finish_commit(point);
    Ok(())
}

/// How a try at a commit ended. No latch is held afterwards.
enum Try {
    Committed((Committed, Released)),
    OpenReader(Arc<Record>),
    HeldBack(Arc<Record>, HeldBack),
}

fn try_commit<D: Data>(
    front: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    may_pause: bool,
    holds: Holds,
    hook: &mut dyn CommitHook<D>,
) -> Result<Try, Error> {
    let (me, footprint) = (&workspace.record, &mut workspace.footprint);
    let ((accesses, merges), mut writes) = (footprint.accesses.listed_and_merges(), Writes::new());
    if let Some(reader) = latch_all(front, me, accesses, &mut writes, may_pause) {
        return Ok(Try::OpenReader(reader));
    }
    if let Some((reader, held)) = find_reader_with_priority(&front.core, me, holds, &writes) {
        // A commit that could only fail does so at once.
        let mut read = writes.iter().filter(|write| write.is_read);
        let outcome = read.try_for_each(|read| fail_if_overwritten(front, me, &read.write));
        // Before `held`, whose drop may wake somebody.
        drop(writes);
        return outcome.map(|()| Try::HeldBack(reader, held));
    }
    if hook.lacks_writes() || writes.iter().any(LatchedWrite::is_unfinished) {
        merge_into_newest(front, me, merges, &mut writes, &mut footprint.garbage)?;
        writes.iter_mut().for_each(LatchedWrite::give_name);
        hook.note_writes(&mut writes.iter().filter_map(LatchedWrite::as_late))?;
    }
    let weights = (writes.iter().map(|latched| &latched.write)).map(|write| {
        D::weigh(
            &front.index,
            &write.cell.name,
            &write.chain,
            write.chain.newest(),
        )
    });
    footprint.replaced_bytes = weights.fold(0, usize::saturating_add);
    commit_latched(front, me, &mut workspace.status, &mut writes, hook).map(Try::Committed)
}

/// Stages what the merges make of the newest versions. They may refuse, which tells what they met, so
/// they first follow those versions' writers as a read would.
fn merge_into_newest<D: Data>(
    front: &Mvcc<D>,
    me: &Arc<Record>,
    merges: &Merges<D::Content>,
    writes: &mut [LatchedWrite<'_, D>],
    garbage: &mut Vec<D::Content>,
) -> Result<(), Error> {
    for LatchedWrite { write, merge, .. } in writes {
        let Some(last) = *merge else { continue };
        follow_writer(front, me, write.cell, &write.chain)?;
        if !me.is_still_open() {
            // It has followed nobody, so the version may not fit its reads.
            return Err(me.eviction());
        }
        let merged = merges.apply(last, write.chain.newest(), garbage);
        *write.staged = Some(merged.ok_or_else(|| refusal(write.chain.key(&write.cell.name)))?);
    }
    Ok(())
}

/// Latches the written cells in the order of their addresses. If it `may_pause`, it stops at the first that another open
/// transaction has read, and returns that one.
///
/// The `writes` come out in the order of their accesses, so that the same calls always meet the same conflict.
#[inline]
fn latch_all<'a, D: Data>(
    front: &Mvcc<D>,
    me: &Record,
    accesses: &'a mut [Access<D>],
    writes: &mut Writes<LatchedWrite<'a, D>>,
    may_pause: bool,
) -> Option<Arc<Record>> {
    let written = (accesses.iter_mut().enumerate())
        .filter(|(_, access)| access.staged.is_some() || access.merge.is_some());
    let mut written = Writes::from_iter(written);
    written.sort_unstable_by_key(|(_, access)| access.cell.chain.rank());
    for (position, access) in written {
        let Access {
            cell,
            staged,
            merge,
            given_name,
            hold,
            is_read,
            is_deleted,
            ..
        } = access;
        *is_deleted = staged.as_ref().is_some_and(Content::is_absent);
        let chain = cell.chain.lock();
        if may_pause
            && chain.has_other_readers(me)
            && let Some(reader) = chain.open_reader(me)
        {
            return Some(Arc::clone(reader));
        }
        let (scanners, scanned) = match chain.newest().is_absent() && !*is_deleted {
            true => (
                D::prepare_insert(&front.index, me, cell),
                front.scan_stamp(me, &cell.name),
            ),
            false => (Vec::new(), Stamp::NONE),
        };
        writes.push(LatchedWrite {
            write: Write {
                chain,
                cell,
                staged,
                hold,
            },
            position,
            is_read: *is_read,
            given_name,
            merge: *merge,
            scanners,
            scanned,
        });
    }
    writes.sort_unstable_by_key(|write| write.position);
    None
}

/// A protected reader that holds this commit back.
#[inline]
fn find_reader_with_priority<D: Data>(
    core: &Core,
    me: &Record,
    holds: Holds,
    writes: &[LatchedWrite<'_, D>],
) -> Option<(Arc<Record>, HeldBack)> {
    if !me.is_attempt() {
        return None;
    }
    let earlier = writes
        .iter()
        .filter_map(|write| write.predecessors(core, me));
    let mut readers = earlier.flat_map(|earlier| earlier.readers);
    readers.find_map(|reader| (reader.hold_back(me, holds)).map(|held| (Arc::clone(reader), held)))
}

/// A transaction precedes whoever overwrites what it has read, and must follow that writer to write
/// the same key. This returns that cycle.
fn fail_if_overwritten<D: Data>(
    front: &Mvcc<D>,
    me: &Arc<Record>,
    Write { chain, cell, .. }: &Write<'_, D, Latched<'_, D::Content>>,
) -> Result<(), Error> {
    // A chain lists only the readers of its newest version.
    if !chain.has_writer_to_follow(&front.core, me) || chain.has_reader(me) {
        return Ok(());
    }
    // Between commits, so that the cycle does not run through one that is about to fail.
    let _turn = front.ordering.lock();
    chain.follow_writer(&front.core, me, WriteWrite, &cell.name)
}

/// Commits take turns to add their edges, and one that fails leaves the graph within its turn. So
/// each adds all its writes' edges or none, and no edge stands for a write that never happens.
#[inline]
fn commit_latched<D: Data>(
    front: &Mvcc<D>,
    me: &Arc<Record>,
    status: &mut Status,
    writes: &mut [LatchedWrite<'_, D>],
    hook: &mut dyn CommitHook<D>,
) -> Result<(Committed, Released), Error> {
    let core = &front.core;
    let mut turn = None;
    for earlier in writes
        .iter()
        .filter_map(|write| write.predecessors(core, me))
    {
        if earlier.may_need_edge(core, me) {
            turn.get_or_insert_with(|| front.ordering.lock());
            if let Err(error) = follow_all(core, me, &earlier, &mut status.released) {
                status.released.append(core.withdraw(me, Phase::Failed));
                return Err(error);
            }
        }
    }
    let (place, mut released) = match core.commit_uncontended(me) {
        Some(departure) => (Committed::Left(departure), Released::default()),
        None => core.commit(me)?,
    };
    drop(turn);
    hook.note_committed();
    for LatchedWrite { write, .. } in writes {
        // Another's claim is void now, so nobody need wait for its end.
        if let Some(loser) = write.chain.claimant().filter(|claimant| !me.is(claimant)) {
            released.append(loser.note_lost_claim().into());
        }
        write.install(core, me, place);
    }
    Ok((place, released))
}

/// Adds to `released` the readers that this wakes from `retry`.
fn follow_all(
    core: &Core,
    me: &Arc<Record>,
    earlier: &Predecessors<'_>,
    released: &mut Released,
) -> Result<(), Error> {
    for writer in &earlier.writers {
        writer.precede(core, me, WriteWrite, earlier.key)?;
    }
    core.follow_stamp(earlier.read, me, ReadWrite, earlier.key)?;
    for reader in &earlier.readers {
        released.append(
            core.follow_and_wake(reader, me, ReadWrite, earlier.key)?
                .into(),
        );
    }
    Ok(())
}

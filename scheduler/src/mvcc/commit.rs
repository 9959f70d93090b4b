//! Committing buffered writes, when the [fast paths](super::uncontended) have given up.
//!
//! 1. Latch every written cell.
//! 2. If another transaction's read is worth [pausing](super::pauses) for, or has priority, release
//!    the latches, wait, and start again.
//! 3. Apply the deferred merges.
//! 4. Add an edge from each cell's newest writer and its readers.
//! 5. Pass the commit point, and install the new versions.
//!
//! The latches are held from the first edge to the last install, so a reader sees all of the writes
//! or none. All the user's code that could panic runs before the commit point.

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
    /// The write's place among the transaction's accesses.
    position: usize,
    is_read: bool,
    given_name: &'a D::GivenName,
    merge: Option<MergeId>,
    /// If the write is an insert, the transactions that have scanned over its key. They are looked
    /// up only once, so that a scanner with priority cannot appear after
    /// [`find_reader_with_priority`] and still get an edge.
    scanners: Vec<Arc<Record>>,
    /// The latest stamp of such scanners that have left the graph.
    scanned: Stamp,
}

impl<D: Data> LatchedWrite<'_, D> {
    /// True if the write's value or name depends on the version that it replaces, and so is yet to
    /// be worked out.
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

    /// The transactions that this write must follow, or `None` if a quick check shows that it needs
    /// no edge.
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

/// A write in its final form, with the value that it replaces.
pub(crate) struct LateWrite<'w, D: Data> {
    pub(crate) name: &'w D::Name,
    pub(crate) old: &'w D::Content,
    pub(crate) new: &'w D::Content,
}

/// What a front end adds to a commit, as `Database` does to queue it for a sink. `note_writes` and
/// `note_committed` run while the written cells are latched.
pub(crate) trait CommitHook<D: Data>: Send {
    /// True if the hook needs [`Self::note_writes`] to be called even if the commit changes no
    /// write. That rules out the fast paths.
    fn lacks_writes(&self) -> bool {
        false
    }

    /// Shows the hook all the transaction's writes. This is called if the hook [lacks
    /// them](Self::lacks_writes), or if the commit has changed one by applying a merge or [giving a
    /// name](super::CellKind::give_name). An error aborts the transaction.
    fn note_writes(
        &mut self,
        _writes: &mut dyn Iterator<Item = LateWrite<'_, D>>,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// Called once, at the commit point. This must not panic.
    fn note_committed(&mut self) {}
}

impl<D: Data> CommitHook<D> for () {}

/// Commits a transaction that may need edges or waits. It repeats [`try_commit`], and waits between
/// tries with no latch held.
pub(super) async fn commit_contended<D: Data>(
    txn: &mut Txn<Mvcc<D>>,
    mode: WaitMode,
    hook: &mut dyn CommitHook<D>,
) -> Result<(), Error> {
    let (protocol, workspace) = txn.parts();
    workspace.start_step()?;
    let mut may_pause = workspace.record.is_attempt();
    // `held_back` stays alive during the next try. A later priority that waits for held-back
    // writers to drain then lets this commit go first.
    let (mut held_back, mut holds) = (None, Holds::default());
    let outcome = loop {
        let (reader, held) = match try_commit(protocol, workspace, may_pause, holds, hook) {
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
        held.wait_for_end(protocol.timer.waiter(mode)).await;
    };
    drop(held_back);
    let point = workspace.finish_step(protocol, outcome)?;
    txn.finish_commit(point);
    Ok(())
}

/// How a try at a commit ended. No latch is held afterwards.
enum Try {
    Committed((Committed, Released)),
    /// This open transaction has read a written cell, and the commit should pause for it.
    OpenReader(Arc<Record>),
    /// This reader has priority, and the commit must wait until that priority ends.
    HeldBack(Arc<Record>, HeldBack),
}

/// Latches the written cells and commits, unless there is a reader to wait for. `holds` counts how
/// often priorities have held this commit back already.
fn try_commit<D: Data>(
    protocol: &Mvcc<D>,
    workspace: &mut Workspace<Mvcc<D>>,
    may_pause: bool,
    holds: Holds,
    hook: &mut dyn CommitHook<D>,
) -> Result<Try, Error> {
    let (me, footprint) = (&workspace.record, &mut workspace.footprint);
    let ((accesses, merges), mut writes) = (footprint.accesses.listed_and_merges(), Writes::new());
    if let Some(reader) = latch_all(protocol, me, accesses, &mut writes, may_pause) {
        return Ok(Try::OpenReader(reader));
    }
    if let Some((reader, held)) = find_reader_with_priority(&protocol.core, me, holds, &writes) {
        // If one of the cells was overwritten since this transaction read it, the commit can only
        // fail, so do not wait first.
        let mut read = writes.iter().filter(|write| write.is_read);
        let outcome = read.try_for_each(|read| fail_if_overwritten(protocol, me, &read.write));
        // Release the latches first. On an error `held` is dropped, which may wake somebody.
        drop(writes);
        return outcome.map(|()| Try::HeldBack(reader, held));
    }
    if hook.lacks_writes() || writes.iter().any(LatchedWrite::is_unfinished) {
        merge_into_newest(protocol, me, merges, &mut writes, &mut footprint.garbage)?;
        writes.iter_mut().for_each(LatchedWrite::give_name);
        hook.note_writes(&mut writes.iter().filter_map(LatchedWrite::as_late))?;
    }
    let weights = (writes.iter().map(|latched| &latched.write)).map(|write| {
        D::weigh(
            &protocol.index,
            &write.cell.name,
            &write.chain,
            write.chain.newest(),
        )
    });
    footprint.replaced_bytes = weights.fold(0, usize::saturating_add);
    commit_latched(protocol, me, &mut workspace.status, &mut writes, hook).map(Try::Committed)
}

/// Applies each cell's deferred merges to its newest version, and stages the result.
///
/// A merge may refuse, which tells the user something about that version. So the transaction first
/// follows the version's writer, as a read would.
fn merge_into_newest<D: Data>(
    protocol: &Mvcc<D>,
    me: &Arc<Record>,
    merges: &Merges<D::Content>,
    writes: &mut [LatchedWrite<'_, D>],
    garbage: &mut Vec<D::Content>,
) -> Result<(), Error> {
    for LatchedWrite { write, merge, .. } in writes {
        let Some(last) = *merge else { continue };
        follow_writer(protocol, me, write.cell, &write.chain)?;
        if !me.is_still_open() {
            // This transaction was evicted, so `follow_writer` added no edge. The newest version
            // may be inconsistent with its earlier reads, and must not reach the merge.
            return Err(me.eviction());
        }
        let merged = merges.apply(last, write.chain.newest(), garbage);
        *write.staged = Some(merged.ok_or_else(|| refusal(write.chain.key(&write.cell.name)))?);
    }
    Ok(())
}

/// Latches the written cells and adds them to `writes`. It goes in order of address, so that two
/// commits cannot deadlock. If `may_pause` is set, it stops at the first cell that has an [open
/// reader](Latched::open_reader), and returns that reader.
///
/// Otherwise `writes` ends up in the order of the accesses, so that the same calls always report
/// the same cycle.
#[inline]
fn latch_all<'a, D: Data>(
    protocol: &Mvcc<D>,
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
                D::prepare_insert(&protocol.index, me, cell),
                protocol.scan_stamp(me, &cell.name),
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

/// Finds a reader or scanner of the written keys whose priority holds this commit back. Only an
/// attempt is ever held back.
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

/// For a cell that `me` has read and written, returns the cycle if another commit has overwritten
/// it since the read. `me` precedes that writer because of its read, and would have to follow it
/// because of its write.
fn fail_if_overwritten<D: Data>(
    protocol: &Mvcc<D>,
    me: &Arc<Record>,
    Write { chain, cell, .. }: &Write<'_, D, Latched<'_, D::Content>>,
) -> Result<(), Error> {
    // A chain lists only the readers of its newest version. So if `me` is still among them, nobody
    // has overwritten its read.
    if !chain.has_writer_to_follow(&protocol.core, me) || chain.has_reader(me) {
        return Ok(());
    }
    // Take a turn between commits, so that the cycle cannot run through one that is about to fail.
    let _turn = protocol.ordering.lock();
    chain.follow_writer(&protocol.core, me, WriteWrite, &cell.name)
}

/// Adds the edges of the latched `writes`, passes the commit point and installs them.
///
/// Commits take turns to add their edges, under [`Mvcc::ordering`], and one that fails leaves the
/// graph within its turn. So the next commit finds all of its edges or none, and is not refused
/// because of a write that never happens.
#[inline]
fn commit_latched<D: Data>(
    protocol: &Mvcc<D>,
    me: &Arc<Record>,
    status: &mut Status,
    writes: &mut [LatchedWrite<'_, D>],
    hook: &mut dyn CommitHook<D>,
) -> Result<(Committed, Released), Error> {
    let core = &protocol.core;
    let mut turn = None;
    for earlier in writes
        .iter()
        .filter_map(|write| write.predecessors(core, me))
    {
        if earlier.may_need_edge(core, me) {
            turn.get_or_insert_with(|| protocol.ordering.lock());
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
        // This write voids another transaction's claim on the cell, so wake whoever waits for that
        // claimant.
        if let Some(loser) = write.chain.claimant().filter(|claimant| !me.is(claimant)) {
            released.append(loser.note_lost_claim().into());
        }
        write.install(core, me, place);
    }
    Ok((place, released))
}

/// Orders `me` after all the predecessors of one write. A reader that was parked in the STM's
/// `retry` is added to `released`, to be woken.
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

//! Committing buffered writes, when the [fast paths](super::uncontended) have given up.
//!
//! 1. Latch every written cell. Then [derive](super::followers) the writes to the entries of
//!    secondary indexes, and latch those too.
//! 2. If another transaction's read is worth [pausing](super::pauses) for, or has priority, release
//!    the latches, wait, and start again.
//! 3. Apply the deferred merges.
//! 4. Add an edge from each cell's newest writer and its readers.
//! 5. Pass the commit point, and install the new versions.
//!
//! The latches are held from the first edge to the last install, so a reader sees all of the writes
//! or none. All the user's code that could panic runs before the commit point.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use super::followers::{CommitNumber, Publications};
use super::footprint::Slot;
use super::latched_writes::LatchedWrites;
use super::origin::Predecessors;
use super::pauses::{AfterPause, pause_for};
use super::shown::{Selection, ShownWrite};
use super::state::Mvcc;
use crate::EdgeKind::{ReadWrite, WriteWrite};
use crate::Error;
use crate::contention::{Stopwatch, WaitCause};
use crate::precedence::{Committed, Core, Phase, Record, Released};
use crate::progress::{HeldBack, Holds};
use crate::txn::{Status, Txn, Workspace};
use crate::wait::WaitMode;

/// The latched writes to each table that the transaction has touched.
type AllWrites<'a> = [Box<dyn LatchedWrites + 'a>];

/// What a front end adds to a commit, as `Database` does to queue it for a sink. `note_writes` and
/// `note_committed` run while the written cells are latched.
pub(crate) trait CommitHook: Send {
    /// The writes that the hook was not shown before the commit began. Any rule out the fast paths.
    fn missing_writes(&self) -> Option<Selection> {
        None
    }

    /// False if the hook has no use for [`Self::note_writes`].
    fn wants_writes(&self) -> bool {
        false
    }

    /// Shows the hook its [missing writes](Self::missing_writes). It is shown all of them again if
    /// the commit has [given a name](super::CellKind::give_name) to one that it had seen. An error
    /// aborts the transaction.
    fn note_writes(&mut self, _: Selection, _writes: &[ShownWrite<'_>]) -> Result<(), Error> {
        Ok(())
    }

    /// Called once, at the commit point. Returns the commit's number if it has joined a sink's
    /// queue. This must not panic.
    fn note_committed(&mut self) -> Option<CommitNumber> {
        None
    }
}

impl CommitHook for () {}

/// Commits a transaction that may need edges or waits. It repeats [`try_commit`], and waits between
/// tries with no latch held.
pub(super) async fn commit_contended(
    txn: &mut Txn<Mvcc>,
    mode: WaitMode,
    hook: &mut dyn CommitHook,
) -> Result<(), Error> {
    let (protocol, workspace) = txn.parts();
    workspace.start_step()?;
    let mut may_pause = workspace.record.is_attempt();
    // `held_back` stays alive during the next try. A later priority that waits for held-back
    // writers to drain then lets this commit go first.
    let (mut held_back, mut holds) = (None, Holds::default());
    let (mut publications, mut has_derived) = (Publications::new(), false);
    let outcome = loop {
        if has_derived {
            workspace.footprint.unstage_derived();
        }
        has_derived = workspace.footprint.start_derived_parts(protocol);
        let hooks = (&mut *hook, &mut publications);
        let (reader, held, stopwatch) =
            match try_commit(protocol, workspace, may_pause, holds, hooks) {
                Ok(Try::Committed(point)) => break Ok(point),
                Err(error) => break Err(error),
                Ok(Try::OpenReader(reader)) => {
                    let has_collided =
                        pause_for(&reader, &workspace.record, mode) == AfterPause::Collision;
                    for slot in workspace.footprint.slots() {
                        slot.part.note_pause(has_collided);
                    }
                    // One pause is enough. A stream of readers could otherwise keep the commit out.
                    may_pause = false;
                    continue;
                }
                Ok(Try::NewFollowers) => continue,
                Ok(Try::HeldBack(reader, held, stopwatch)) => (reader, held, stopwatch),
            };
        workspace.status.waits += u64::from(held_back.is_none());
        stopwatch.announce(&reader);
        holds.count_one();
        let held = held_back.insert(held);
        held.wait_for_end(protocol.timer.waiter(mode)).await;
        workspace.status.costs.stop(stopwatch);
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
    HeldBack(Arc<Record>, HeldBack, Stopwatch),
    /// A table's followers have changed, so the commit must look at them again.
    NewFollowers,
}

/// Those who are told of the commit point.
type Hooks<'h, 'c> = (&'h mut (dyn CommitHook + 'c), &'h mut Publications);

/// Latches the written cells and commits, unless there is a reader to wait for. `holds` counts how
/// often priorities have held this commit back already.
fn try_commit(
    protocol: &Mvcc,
    workspace: &mut Workspace<Mvcc>,
    may_pause: bool,
    holds: Holds,
    (hook, publications): Hooks<'_, '_>,
) -> Result<Try, Error> {
    let (me, footprint) = (&workspace.record, &mut workspace.footprint);
    // Tables are latched in one order, so that two commits cannot deadlock.
    let mut slots = SmallVec::<[&mut Slot; 8]>::from_iter(footprint.slots());
    slots.sort_unstable_by_key(|slot| (slot.is_derived, slot.table));
    let first_derived = slots.partition_point(|slot| !slot.is_derived);
    let (own, derived) = slots.split_at_mut(first_derived);
    let mut writes = SmallVec::<[_; 8]>::new();
    for slot in own {
        match slot.part.latch_writes(protocol, me, may_pause) {
            Ok(latched) => writes.push(latched),
            Err(reader) => return Ok(Try::OpenReader(reader)),
        }
    }
    if !writes.iter().all(|table| table.knows_its_followers()) {
        return Ok(Try::NewFollowers);
    }
    if !derived.is_empty() {
        derive(protocol, me, &mut writes, derived)?;
    }
    for slot in derived {
        match slot.part.latch_writes(protocol, me, may_pause) {
            Ok(latched) => writes.push(latched),
            Err(reader) => return Ok(Try::OpenReader(reader)),
        }
    }
    if let Some((reader, held, stopwatch)) =
        find_reader_with_priority(&protocol.core, me, holds, &writes)
    {
        // If one of the cells was overwritten since this transaction read it, the commit can only
        // fail, so do not wait first.
        let outcome = (writes.iter()).try_for_each(|table| table.fail_if_overwritten(protocol, me));
        // Release the latches first. On an error `held` is dropped, which may wake somebody.
        drop(writes);
        return outcome.map(|()| Try::HeldBack(reader, held, stopwatch));
    }
    let missing = match writes.iter().any(|table| table.lacks_a_name()) {
        true => Some(Selection::All),
        false => hook.missing_writes(),
    };
    if missing.is_some() || writes.iter().any(|table| table.has_merges()) {
        (writes.iter_mut()).try_for_each(|table| table.finish(protocol, me))?;
    }
    if let Some(selection) = missing.filter(|_| hook.wants_writes()) {
        let mut shown = Vec::new();
        (writes.iter()).for_each(|table| table.show(selection, &mut shown));
        hook.note_writes(selection, &shown)?;
    }
    (writes.iter()).for_each(|table| table.prepare(publications));
    let weights = writes.iter().map(|table| table.replaced_bytes());
    let replaced_bytes = weights.fold(0, usize::saturating_add);
    let hooks = (hook, publications);
    let outcome = commit_latched(protocol, me, &mut workspace.status, &mut writes, hooks);
    drop(writes);
    drop(slots);
    footprint.replaced_bytes = replaced_bytes;
    outcome.map(Try::Committed)
}

/// Stages what follows from the latched `writes` in the `derived` parts, which are in order of
/// their tables' ids.
fn derive(
    protocol: &Mvcc,
    me: &Arc<Record>,
    writes: &mut AllWrites<'_>,
    derived: &mut [&mut Slot],
) -> Result<(), Error> {
    let with_part = &mut |table, stage: &mut dyn FnMut(&mut dyn Any)| {
        let place = derived.binary_search_by_key(&table, |slot| slot.table);
        stage(&mut *derived[place.expect("the commit has started that part")].part);
    };
    (writes.iter_mut()).try_for_each(|table| table.derive(protocol, me, with_part))
}

/// The predecessors of each write that may need an edge.
fn predecessors<'a>(
    core: &'a Core,
    me: &'a Record,
    writes: &'a AllWrites<'_>,
) -> impl Iterator<Item = Predecessors<'a>> {
    (writes.iter()).flat_map(move |table| {
        (0..table.len()).filter_map(move |at| table.predecessors(at, core, me))
    })
}

/// Finds a reader or scanner of the written keys whose priority holds this commit back. Only an
/// attempt is ever held back.
#[inline]
fn find_reader_with_priority(
    core: &Core,
    me: &Record,
    holds: Holds,
    writes: &AllWrites<'_>,
) -> Option<(Arc<Record>, HeldBack, Stopwatch)> {
    if !me.is_attempt() {
        return None;
    }
    predecessors(core, me, writes).find_map(|Predecessors { readers, key, .. }| {
        let mut with_priority = readers.into_iter().filter(|reader| reader.has_priority());
        with_priority.find_map(|reader| {
            // The key's `Debug` may panic, and a `HeldBack` must not be dropped under the latches.
            let stopwatch = Stopwatch::start(WaitCause::Priority, me, reader, key);
            Some((Arc::clone(reader), reader.hold_back(me, holds)?, stopwatch))
        })
    })
}

/// Adds the edges of the latched `writes`, passes the commit point and installs them.
///
/// Commits take turns to add their edges, under [`Mvcc::ordering`], and one that fails leaves the
/// graph within its turn. So the next commit finds all of its edges or none, and is not refused
/// because of a write that never happens.
#[inline]
fn commit_latched(
    protocol: &Mvcc,
    me: &Arc<Record>,
    status: &mut Status,
    writes: &mut AllWrites<'_>,
    (hook, publications): Hooks<'_, '_>,
) -> Result<(Committed, Released), Error> {
    let core = &protocol.core;
    let mut turn = None;
    for earlier in predecessors(core, me, writes) {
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
    let in_sink = hook.note_committed().unwrap_or_default();
    (publications.iter_mut()).for_each(|publication| publication.publish(in_sink));
    for table in writes {
        table.install(core, me, place, &mut released);
    }
    Ok((place, released))
}

/// Orders `me` after all the predecessors of one write. A reader that was asleep, as in `retry`,
/// is added to `released`, to be woken.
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

//! One table's writes, while a [commit](super::commit) that may need edges has them latched.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use super::accesses::Access;
use super::claims::follow_writer;
use super::content::Content;
use super::data::Data;
use super::followers::{KnownFollowers, Publications, Replacement};
use super::latched::Latched;
use super::merges::{MergeId, Merges};
use super::origin::Predecessors;
use super::part::Part;
use super::shown::{Selection, ShownWrite};
use super::state::Mvcc;
use super::table::{Qualified, TableState};
use super::table_id::TableId;
use super::write::{Scanners, Write, Writes, overlap};
use crate::EdgeKind::WriteWrite;
use crate::Error;
use crate::precedence::{Committed, Core, Record, Released};

/// Calls its second argument on the transaction's part in a derived table.
pub(super) type DerivedPart<'a> = dyn FnMut(TableId, &mut dyn FnMut(&mut dyn Any)) + 'a;

/// The latched writes to a table of any kind. Dropping them releases the latches.
pub(super) trait LatchedWrites {
    fn len(&self) -> usize;

    /// The transactions that the write at `index` must follow, or `None` if a quick check shows
    /// that it needs no edge.
    fn predecessors<'a>(
        &'a self,
        index: usize,
        core: &Core,
        me: &'a Record,
    ) -> Option<Predecessors<'a>>;

    /// Returns the cycle if another commit has overwritten a cell that `me` has read and written.
    /// `me` precedes that writer because of its read, and would have to follow it because of its
    /// write.
    fn fail_if_overwritten(&self, protocol: &Mvcc, me: &Arc<Record>) -> Result<(), Error>;

    /// True if a write that is no merge gets its name from [`Self::finish`].
    fn lacks_a_name(&self) -> bool;

    fn has_merges(&self) -> bool;

    /// False if a follower has come or gone since the commit last looked.
    fn knows_its_followers(&self) -> bool;

    /// Lets the followers stage their writes in the transaction's `derived` parts.
    fn derive(
        &mut self,
        protocol: &Mvcc,
        me: &Arc<Record>,
        derived: &mut DerivedPart<'_>,
    ) -> Result<(), Error>;

    /// Adds to `out` what the followers will publish. The writes must be finished.
    fn prepare(&self, out: &mut Publications);

    /// Applies the deferred merges, and gives each write its name.
    fn finish(&mut self, protocol: &Mvcc, me: &Arc<Record>) -> Result<(), Error>;

    /// Adds the selected writes to `shown`. They must be finished.
    fn show<'a>(&'a self, selection: Selection, shown: &mut Vec<ShownWrite<'a>>);

    /// The bytes that the replaced values own.
    fn replaced_bytes(&self) -> usize;

    /// Makes the writes the newest versions. Call this after the commit point.
    fn install(&mut self, core: &Core, me: &Arc<Record>, place: Committed, released: &mut Released);
}

struct TableWrites<'a, D: Data> {
    table: &'a TableState<D>,
    followers: &'a KnownFollowers<D>,
    /// `None` once they have been applied.
    merges: Option<&'a Merges<D::Content>>,
    garbage: &'a mut Vec<D::Content>,
    writes: Vec<LatchedWrite<'a, D>>,
}

struct LatchedWrite<'a, D: Data> {
    write: Write<'a, D, Latched<'a, D::Content>>,
    name: Qualified<'a>,
    /// The write's place among the transaction's accesses.
    position: usize,
    is_read: bool,
    is_deleted: &'a mut bool,
    given_name: &'a D::GivenName,
    merge: Option<MergeId>,
    /// They are looked up only once, so that a scanner with priority cannot appear after the commit
    /// has checked for one, and still get an edge.
    scanners: Scanners,
}

impl<D: Data> Part<D> {
    /// Latches the written cells. It goes in order of address, so that two commits cannot deadlock.
    /// If `may_pause` is set, it stops at the first cell that has an [open
    /// reader](Latched::open_reader), and returns that reader.
    ///
    /// Otherwise the writes end up in the order of the accesses, so that the same calls always
    /// report the same cycle.
    pub(super) fn latch_all<'a>(
        &'a mut self,
        core: &Core,
        me: &Record,
        may_pause: bool,
    ) -> Result<Box<dyn LatchedWrites + 'a>, Arc<Record>> {
        let (table, (accesses, merges)) = (&*self.table, self.accesses.listed_and_merges());
        let written = (accesses.iter_mut().enumerate())
            .filter(|(_, access)| access.staged.is_some() || access.merge.is_some());
        let mut written = Writes::from_iter(written);
        written.sort_unstable_by_key(|(_, access)| access.cell.chain.rank());
        let mut writes = Vec::with_capacity(written.len());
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
                return Err(Arc::clone(reader));
            }
            let scanners = overlap(cell, chain.newest(), *is_deleted)
                .map(|overlap| table.scanners(core, me, cell, overlap));
            writes.push(LatchedWrite {
                name: table.qualify(&cell.name),
                write: Write {
                    chain,
                    cell,
                    staged,
                    hold,
                },
                position,
                is_read: *is_read,
                is_deleted,
                given_name,
                merge: *merge,
                scanners: scanners.unwrap_or_default(),
            });
        }
        writes.sort_unstable_by_key(|write| write.position);
        Ok(Box::new(TableWrites {
            table,
            followers: &self.followers,
            merges: Some(merges),
            garbage: &mut self.garbage,
            writes,
        }))
    }
}

impl<D: Data> TableWrites<'_, D> {
    /// Applies each cell's deferred merges to its newest version, and stages the result.
    ///
    /// A merge may refuse, which tells the user something about that version. So the transaction
    /// first follows the version's writer, as a read would.
    fn apply_merges(&mut self, protocol: &Mvcc, me: &Arc<Record>) -> Result<(), Error> {
        let Some(merges) = self.merges.take() else {
            return Ok(());
        };
        for LatchedWrite {
            write,
            name,
            merge,
            is_deleted,
            ..
        } in &mut self.writes
        {
            let Some(last) = *merge else { continue };
            follow_writer(protocol, me, name, &write.chain)?;
            if !me.is_still_open() {
                // This transaction was evicted, so `follow_writer` added no edge. The newest
                // version may be inconsistent with its earlier reads, and must not reach the merge.
                return Err(me.eviction());
            }
            let merged = merges.apply(last, write.chain.newest(), self.garbage);
            let merged = merged.ok_or_else(|| self.table.refusal(write.chain.key(name)))?;
            **is_deleted = merged.is_absent();
            // An earlier try at the commit may have staged its own result.
            self.garbage.extend(write.staged.replace(merged));
        }
        Ok(())
    }

    /// The writes, as followers are shown them. The merges must have been applied.
    fn replacements(&self) -> SmallVec<[Replacement<'_, D>; 4]> {
        let replacements = self.writes.iter().filter_map(|latched| {
            Some(Replacement {
                name: &latched.write.cell.name,
                given_name: latched.given_name,
                old: latched.write.chain.newest(),
                new: latched.write.staged.as_ref()?,
            })
        });
        replacements.collect()
    }
}

impl<D: Data> LatchedWrites for TableWrites<'_, D> {
    fn len(&self) -> usize {
        self.writes.len()
    }

    fn predecessors<'a>(
        &'a self,
        index: usize,
        core: &Core,
        me: &'a Record,
    ) -> Option<Predecessors<'a>> {
        let LatchedWrite {
            write,
            name,
            scanners,
            ..
        } = &self.writes[index];
        (!scanners.is_empty() || !write.chain.is_free_for(core, me)).then(|| {
            let mut earlier = write.chain.predecessors(me, name);
            earlier.readers.extend(&scanners.registered);
            earlier.read = earlier.read.max(scanners.stamp);
            earlier
        })
    }

    fn fail_if_overwritten(&self, protocol: &Mvcc, me: &Arc<Record>) -> Result<(), Error> {
        for LatchedWrite { write, name, .. } in self.writes.iter().filter(|write| write.is_read) {
            // A chain lists only the readers of its newest version. So if `me` is still among them,
            // nobody has overwritten its read.
            if write.chain.has_writer_to_follow(&protocol.core, me) && !write.chain.has_reader(me) {
                // Take a turn between commits, so that the cycle cannot run through one that is
                // about to fail.
                let _turn = protocol.ordering.lock();
                (write.chain).follow_writer(&protocol.core, me, WriteWrite, name)?;
            }
        }
        Ok(())
    }

    fn lacks_a_name(&self) -> bool {
        self.writes.iter().any(|latched| {
            latched.merge.is_none()
                && !D::has_cells_name(latched.given_name, latched.write.chain.newest())
        })
    }

    fn has_merges(&self) -> bool {
        self.writes.iter().any(|latched| latched.merge.is_some())
    }

    fn knows_its_followers(&self) -> bool {
        self.followers.is_current(&self.table.followers)
    }

    fn derive(
        &mut self,
        protocol: &Mvcc,
        me: &Arc<Record>,
        derived: &mut DerivedPart<'_>,
    ) -> Result<(), Error> {
        for follower in &self.followers.list {
            if let Some(table) = follower.derived_table().filter(|_| !self.writes.is_empty()) {
                self.apply_merges(protocol, me)?;
                derived(table, &mut |part| {
                    follower.derive(&self.replacements(), part)
                });
            }
        }
        Ok(())
    }

    fn prepare(&self, out: &mut Publications) {
        for follower in &self.followers.list {
            if follower.derived_table().is_none() && !self.writes.is_empty() {
                Arc::clone(follower).prepare(&self.replacements(), out);
            }
        }
    }

    fn finish(&mut self, protocol: &Mvcc, me: &Arc<Record>) -> Result<(), Error> {
        self.apply_merges(protocol, me)?;
        for LatchedWrite {
            write, given_name, ..
        } in &mut self.writes
        {
            if let Some(staged) = write.staged {
                D::give_name(given_name, write.chain.newest(), staged);
            }
        }
        Ok(())
    }

    fn show<'a>(&'a self, selection: Selection, shown: &mut Vec<ShownWrite<'a>>) {
        let selected = (self.writes.iter())
            .filter(|_| self.table.derived.is_none())
            .filter(|write| selection == Selection::All || write.merge.is_some());
        shown.extend(selected.filter_map(|LatchedWrite { write, name, .. }| {
            let (old, new) = (write.chain.newest(), write.staged.as_ref()?);
            D::show(name.table?, &write.cell.name, Some(old), new)
        }));
    }

    fn replaced_bytes(&self) -> usize {
        let weights = self.writes.iter().map(|LatchedWrite { write, .. }| {
            D::weigh(
                &self.table.index,
                &write.cell.name,
                &write.chain,
                write.chain.newest(),
            )
        });
        weights.fold(0, usize::saturating_add)
    }

    fn install(
        &mut self,
        core: &Core,
        me: &Arc<Record>,
        place: Committed,
        released: &mut Released,
    ) {
        for LatchedWrite { write, .. } in &mut self.writes {
            // This write voids another transaction's claim on the cell, so wake whoever waits for
            // that claimant.
            if let Some(loser) = write.chain.claimant().filter(|claimant| !me.is(claimant)) {
                released.append(loser.note_lost_claim().into());
            }
            write.install(core, me, place);
        }
    }
}

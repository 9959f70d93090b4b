//! The cells that a transaction has touched, with its buffered writes.
//!
//! A cell is *listed* once it has an [`Access`], which later calls reach by its [`Position`]. A
//! *plain read*, one that needed no edge, skips that cost: its cell is only remembered, so that it
//! can be released. A scan's read of a row leaves nothing to release, and is only counted.

use std::collections::HashMap;
use std::sync::Arc;
use std::{iter, mem};

use super::cell::{Cell, CellKind};
use super::chain::Registered;
use super::merges::{Merge, MergeId, Merges};
use super::undo::{MarkChange, Position, UndoLog};
use crate::buffers;
use crate::buffers::drop_each;
use crate::progress::{KeyId, TouchedKeys};
use crate::raw::prefetch;
use crate::tuning::{LARGE_ATTEMPT, PREFETCHED_CELLS, RECENT_ACCESSES, SEARCHED_ACCESSES};

/// What one transaction has done to one cell.
pub(super) struct Access<D: CellKind> {
    pub(super) cell: Arc<Cell<D>>,
    /// The buffered write. A commit that overwrites in place leaves the old value here, to be
    /// dropped once no latch is held.
    pub(super) staged: Option<D::Content>,
    /// The latest of the merges that are yet to be applied. This and `staged` are both set only
    /// during a commit.
    pub(super) merge: Option<MergeId>,
    pub(super) given_name: D::GivenName,
    pub(super) hold: Hold,
    /// True if the transaction is known to have read a committed version of the cell. A plain read
    /// may have done so without setting this.
    pub(super) is_read: bool,
    /// True if a read has applied the cell's merges, even if a rollback has since deferred them
    /// again.
    was_merged: bool,
    /// True if a contended commit is deleting the cell's value. If that commit is retained,
    /// `note_retained` reindexes the cell.
    pub(super) is_deleted: bool,
}

/// An access's `staged`, `merge` and `given_name`, for a rollback to restore.
type Written<D> = (
    Option<<D as CellKind>::Content>,
    Option<MergeId>,
    <D as CellKind>::GivenName,
);

/// What a transaction has left in a cell, and so has to release.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    /// A plain read. The cell had a value then, and may still name the transaction as a reader.
    Read,
    /// The cell may name the transaction as a reader or a writer.
    Marks,
    /// As for `Marks`, and the transaction has [pinned](CellKind::unpin) the cell.
    Pin,
    /// There is nothing left to release.
    Nothing,
}

/// Which of the keys of its scanned rows a transaction remembers. If it fails, they tell the next
/// attempt which other priorities to wait for.
#[derive(Clone, Copy)]
pub(super) enum Recall {
    /// It has no next attempt.
    Nothing,
    /// The first [`LARGE_ATTEMPT`], with repeats. This is for a helper's first attempt, which
    /// seldom fails, and so should not pay for sorting them.
    First,
    All,
}

/// All the cells that one transaction has touched.
pub(crate) struct Accesses<D: CellKind> {
    /// The cells that were [read without an edge](super::read_without_edge). Such a cell may be in
    /// `list` too. Only [`Self::find_recent`] searches these, and only the last few.
    plain_reads: Vec<Arc<Cell<D>>>,
    list: Vec<Access<D>>,
    /// A one-word Bloom filter of the cells in `list`, so that most first accesses skip the search.
    filter: u64,
    /// The positions of the cells in `list` by address, once it has more than
    /// [`SEARCHED_ACCESSES`].
    positions: HashMap<usize, Position, foldhash::fast::FixedState>,
    /// How many rows scans have read without registering as their reader.
    scanned: usize,
    /// The keys of those rows, as far as they are [recalled](Recall).
    scanned_keys: Vec<KeyId>,
    pub(super) merges: Merges<D::Content>,
    /// `None` until the transaction first makes a mark.
    undo: Option<Box<UndoLog<Written<D>>>>,
}

fn address<C>(cell: &Arc<C>) -> usize {
    Arc::as_ptr(cell).addr()
}

#[inline]
fn filter_bit(address: usize) -> u64 {
    1 << ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58)
}

impl<D: CellKind> Access<D> {
    fn replace(&mut self, (staged, merge, given_name): Written<D>) -> Written<D> {
        (
            mem::replace(&mut self.staged, staged),
            mem::replace(&mut self.merge, merge),
            mem::replace(&mut self.given_name, given_name),
        )
    }
}

impl<D: CellKind> Default for Accesses<D> {
    fn default() -> Self {
        Self {
            plain_reads: Vec::new(),
            list: Vec::new(),
            filter: 0,
            positions: HashMap::default(),
            scanned: 0,
            scanned_keys: Vec::new(),
            merges: Merges::default(),
            undo: None,
        }
    }
}

impl<D: CellKind> Accesses<D> {
    /// The number of plain reads, scanned rows and listed cells. A cell can count more than once.
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.plain_reads.len() + self.scanned + self.list.len()
    }

    /// The cell's position, if it is listed. Every cell that the transaction has written is listed.
    #[inline(always)]
    pub(crate) fn find(&self, cell: &Arc<Cell<D>>) -> Option<Position> {
        let wanted = address(cell);
        if self.filter & filter_bit(wanted) == 0 {
            return None;
        }
        self.search(wanted)
    }

    #[inline(never)]
    fn search(&self, wanted: usize) -> Option<Position> {
        if self.list.len() > SEARCHED_ACCESSES {
            return self.positions.get(&wanted).copied();
        }
        let is_wanted = |access: &Access<D>| address(&access.cell) == wanted;
        self.list.iter().rposition(is_wanted).map(Position)
    }

    /// Adds to `positions` the cells at the end of `list` that it lacks.
    #[inline(never)]
    fn index_new_cells(&mut self) {
        for (index, access) in self.list.iter().enumerate().skip(self.positions.len()) {
            (self.positions).insert(address(&access.cell), Position(index));
        }
    }

    /// Looks for a cell that `matches` among the last few that were touched, and lists it if it was
    /// a plain read. A write usually follows a read of the same key, so this saves it a lookup in
    /// the index.
    #[inline(always)]
    pub(crate) fn find_recent(&mut self, matches: impl Fn(&Cell<D>) -> bool) -> Option<Position> {
        let mut listed = self.list.iter().enumerate().rev().take(RECENT_ACCESSES);
        if let Some((index, _)) = listed.find(|(_, access)| matches(&access.cell)) {
            return Some(Position(index));
        }
        let mut read = self
            .plain_reads
            .iter()
            .enumerate()
            .rev()
            .take(RECENT_ACCESSES);
        let (index, cell) = read.find(|(_, cell)| matches(cell))?;
        self.find(cell).or_else(|| {
            let cell = self.plain_reads.swap_remove(index);
            Some(self.push_read(cell))
        })
    }

    /// Remembers a plain read's cell for the release, unless an earlier read has done so.
    #[inline(always)]
    pub(crate) fn note_plain_read(
        &mut self,
        registered: Registered,
        cell: impl FnOnce() -> Arc<Cell<D>>,
    ) {
        if registered == Registered::Now {
            self.plain_reads.push(cell());
        }
    }

    /// Counts a row that a scan has read.
    #[inline(always)]
    pub(super) fn note_scanned(&mut self, cell: &Cell<D>, recall: Recall) {
        self.scanned += 1;
        match recall {
            Recall::First if self.scanned <= LARGE_ATTEMPT => {
                self.scanned_keys.push(cell.chain.id())
            }
            Recall::All => buffers::push_distinct(&mut self.scanned_keys, cell.chain.id()),
            Recall::First | Recall::Nothing => {}
        }
    }

    /// Lists a cell that is not listed yet.
    #[inline(always)]
    pub(crate) fn push(&mut self, cell: Arc<Cell<D>>, hold: Hold) -> Position {
        self.push_access(cell, hold, false)
    }

    /// Lists a cell that is not listed yet, and that the transaction has read without pinning it.
    #[inline(always)]
    pub(crate) fn push_read(&mut self, cell: Arc<Cell<D>>) -> Position {
        self.push_access(cell, Hold::Marks, true)
    }

    /// Notes that a read has applied the cell's merges.
    pub(super) fn note_merged(&mut self, position: Position) {
        self.note_read(position);
        self.list[position.0].was_merged = true;
    }

    pub(super) fn was_merged(&self, position: Position) -> bool {
        self.list[position.0].was_merged
    }

    pub(super) fn note_read(&mut self, position: Position) {
        self.list[position.0].is_read = true;
    }

    /// The keys that the next attempt is expected to read and to write, if this one fails.
    pub(super) fn add_touched(&self, touched: &mut TouchedKeys) {
        touched.read.extend(&self.scanned_keys);
        (touched.read).extend(self.plain_reads.iter().map(|cell| cell.chain.id()));
        for access in &self.list {
            // A cell that is neither written nor read is a claim that failed, so a write was meant
            // to follow.
            let is_written = access.staged.is_some() || access.merge.is_some() || !access.is_read;
            match is_written {
                true => touched.written.push(access.cell.chain.id()),
                false => touched.read.push(access.cell.chain.id()),
            }
        }
    }

    #[inline(always)]
    fn push_access(&mut self, cell: Arc<Cell<D>>, hold: Hold, is_read: bool) -> Position {
        let (position, address) = (Position(self.list.len()), address(&cell));
        // `extend` builds the access in place. `push` would copy it from the stack with wide loads,
        // which stall behind the narrow stores that built it.
        let access = || Access {
            cell,
            staged: None,
            merge: None,
            given_name: D::GivenName::default(),
            hold,
            is_read,
            was_merged: false,
            is_deleted: false,
        };
        self.list.extend(iter::once_with(access));
        self.filter |= filter_bit(address);
        if position.0 >= SEARCHED_ACCESSES {
            self.index_new_cells();
        }
        position
    }

    #[inline]
    pub(crate) fn cell(&self, position: Position) -> &Arc<Cell<D>> {
        &self.list[position.0].cell
    }

    pub(crate) fn cell_mut(&mut self, position: Position) -> &mut Arc<Cell<D>> {
        &mut self.list[position.0].cell
    }

    #[inline]
    pub(crate) fn is_read(&self, position: Position) -> bool {
        self.list[position.0].is_read
    }

    /// True if the cell is known to have had a value when the transaction read it. A read that
    /// finds no value always pins the cell, so a read with no pin found one.
    #[inline]
    pub(crate) fn has_read_value(&self, position: Position) -> bool {
        self.is_read(position) && self.list[position.0].hold != Hold::Pin
    }

    /// True if the transaction has written the cell or merged into it.
    #[inline]
    pub(crate) fn is_written(&self, position: Position) -> bool {
        self.staged(position).is_some() || self.deferred(position).is_some()
    }

    pub(crate) fn given_name(&self, position: Position) -> &D::GivenName {
        &self.list[position.0].given_name
    }

    /// Sets the name that the latest write gives the cell. Call this after staging that write,
    /// which saves the earlier name for a rollback.
    #[inline]
    pub(crate) fn give_name(&mut self, position: Position, name: D::GivenName) {
        self.list[position.0].given_name = name;
    }

    /// The transaction's own write to the cell.
    #[inline]
    pub(crate) fn staged(&self, position: Position) -> Option<&D::Content> {
        self.list[position.0].staged.as_ref()
    }

    /// Buffers a write to the cell, in place of any earlier write or merges.
    #[inline(always)]
    pub(crate) fn stage(&mut self, position: Position, value: D::Content) {
        let Access { staged, merge, .. } = &mut self.list[position.0];
        if staged.is_none() && self.undo.is_none() {
            (*staged, *merge) = (Some(value), None);
        } else {
            self.rewrite(position, Some(value), None);
        }
    }

    /// The latest of the cell's merges that are yet to be applied.
    #[inline]
    pub(super) fn deferred(&self, position: Position) -> Option<MergeId> {
        self.list[position.0].merge
    }

    /// Adds a merge to a cell that has no staged value.
    pub(super) fn defer(&mut self, position: Position, change: Merge<D::Content>) {
        let merge = self.merges.push(change, self.deferred(position));
        self.rewrite(position, None, Some(merge));
    }

    /// Takes back every write and merge.
    pub(super) fn unstage_all(&mut self) {
        (self.list.iter_mut()).for_each(|access| drop(access.replace(Default::default())));
    }

    /// False if the transaction has certainly written nothing.
    #[inline]
    pub(crate) fn has_listed(&self) -> bool {
        !self.list.is_empty()
    }

    /// The cells of which the transaction has read a committed version, other than by a scan's fast
    /// path. A cell may come twice.
    pub(crate) fn read_cells(&self) -> impl Iterator<Item = &Arc<Cell<D>>> {
        let listed = self.list.iter().filter(|access| access.is_read);
        self.plain_reads
            .iter()
            .chain(listed.map(|access| &access.cell))
    }

    /// True if the transaction has read a committed version of any cell.
    pub(crate) fn has_read(&self) -> bool {
        !self.plain_reads.is_empty()
            || self.scanned > 0
            || self.list.iter().any(|access| access.is_read)
    }

    /// True if the transaction has ever deferred a merge, even one since applied or rolled back.
    #[inline(always)]
    pub(crate) fn has_merged(&self) -> bool {
        !self.merges.is_empty()
    }

    /// True if some cell has merges that are yet to be applied.
    #[inline(always)]
    pub(crate) fn has_deferred(&self) -> bool {
        self.has_merged() && self.list.iter().any(|access| access.merge.is_some())
    }

    /// Replaces the cell's staged value and merges. The old ones go to the undo log, if there is
    /// one.
    #[inline(never)]
    fn rewrite(&mut self, position: Position, staged: Option<D::Content>, merge: Option<MergeId>) {
        let access = &mut self.list[position.0];
        let given_name = match self.undo {
            Some(_) => access.given_name.clone(),
            None => mem::take(&mut access.given_name),
        };
        let old = access.replace((staged, merge, given_name));
        if let Some(undo) = &mut self.undo {
            undo.note(position, old);
            self.drop_discarded();
        }
    }

    /// Makes `change` in the undo log, and calls `restored` for each cell that a rollback changes.
    /// This drops no value.
    pub(super) fn change_marks(&mut self, change: MarkChange, mut restored: impl FnMut(Position)) {
        let undo = self.undo.get_or_insert_default();
        match change {
            MarkChange::Add(mark) => undo.add(mark),
            MarkChange::RollBackTo(mark) => undo.roll_back(mark, |position, old| {
                restored(position);
                self.list[position.0].replace(old)
            }),
            MarkChange::Forget(mark) => undo.forget(mark),
            MarkChange::ForgetFrom(mark) => undo.forget_from(Some(mark)),
        }
    }

    /// Drops the values that the undo log no longer needs.
    pub(super) fn drop_discarded(&mut self) {
        if let Some(undo) = &mut self.undo {
            drop_each(&mut undo.garbage);
        }
    }

    pub(crate) fn listed_cells(&self) -> impl Iterator<Item = &Arc<Cell<D>>> {
        self.list.iter().map(|access| &access.cell)
    }

    /// The cells that the transaction has written or merged into.
    pub(crate) fn written(&self) -> impl Iterator<Item = Position> {
        let positions = (0..self.list.len()).map(Position);
        positions.filter(|&position| self.is_written(position))
    }

    /// Moves the cells out for a retained transaction to keep, in lists of their exact size, and
    /// returns a closure that gives them back. The buffers stay here for the next transaction.
    pub(super) fn take_cells(&mut self) -> impl FnOnce() -> Self + use<D> {
        let plain_reads = buffers::take_exact(&mut self.plain_reads);
        let list = buffers::take_exact(&mut self.list);
        move || Self {
            plain_reads,
            list,
            ..Self::default()
        }
    }

    /// The memory that the entries of the two lists take, if each keeps `per_cell` more elsewhere.
    pub(super) fn bytes(&self, per_cell: usize) -> usize {
        let entries = size_of_val(&*self.plain_reads) + size_of_val(&*self.list);
        entries + (self.plain_reads.len() + self.list.len()) * per_cell
    }

    #[inline(always)]
    pub(super) fn listed(&mut self) -> &mut [Access<D>] {
        &mut self.list
    }

    #[inline]
    pub(super) fn listed_and_merges(&mut self) -> (&mut [Access<D>], &Merges<D::Content>) {
        (&mut self.list, &self.merges)
    }

    /// Takes out every cell, and calls `release` on each in which the transaction still has a
    /// [`Hold`].
    ///
    /// Values are dropped one at a time. If a whole list were dropped, a second panicking `Drop`
    /// would run while the first unwinds, and end the process.
    #[inline(always)]
    pub(super) fn clear(&mut self, mut release: impl FnMut(&Arc<Cell<D>>, Hold)) {
        while let Some(cell) = self.plain_reads.pop() {
            let ahead = self.plain_reads.len().wrapping_sub(PREFETCHED_CELLS);
            self.plain_reads.get(ahead).into_iter().for_each(prefetch);
            release(&cell, Hold::Read);
        }
        while let Some(Access {
            cell,
            staged,
            given_name,
            hold,
            ..
        }) = self.list.last_mut()
        {
            if *hold != Hold::Nothing {
                release(cell, mem::replace(hold, Hold::Nothing));
            }
            *staged = None;
            *given_name = D::GivenName::default();
            if let Some(Access {
                cell,
                staged,
                given_name,
                ..
            }) = self.list.pop()
            {
                // Both were emptied above, so skip their drop code.
                mem::forget((staged, given_name));
                drop(cell);
            }
        }
        self.filter = 0;
        buffers::trim(&mut self.plain_reads);
        buffers::trim(&mut self.list);
        if self.undo.is_some()
            || !self.positions.is_empty()
            || self.scanned > 0
            || !self.merges.is_empty()
        {
            self.clear_extras();
        }
    }

    #[cold]
    fn clear_extras(&mut self) {
        self.scanned = 0;
        self.positions.clear();
        self.positions.shrink_to(self.list.capacity());
        self.scanned_keys.clear();
        buffers::trim(&mut self.scanned_keys);
        if let Some(undo) = &mut self.undo {
            undo.forget_from(None);
            self.drop_discarded();
        }
        self.undo = None;
        self.merges.clear();
    }
}

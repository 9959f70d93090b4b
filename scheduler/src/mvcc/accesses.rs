//! The cells that a transaction has touched, with its buffered writes.

use std::collections::HashMap;
use std::sync::Arc;
use std::{iter, mem};

use super::cell::{Cell, CellKind};
use super::chain::Registered;
use super::merges::{Merge, MergeId, Merges};
use super::undo::{Mark, Position, UndoLog};
use crate::progress::TouchedKeys;
use crate::tuning::{RECENT_ACCESSES, SEARCHED_ACCESSES};
use crate::txn;
use crate::txn::drop_each;

pub(super) struct Access<D: CellKind> {
    pub(super) cell: Arc<Cell<D>>,
    pub(super) staged: Option<D::Content>,
    /// A write that is deferred. Only a commit under way has both this and `staged`.
    pub(super) merge: Option<MergeId>,
    pub(super) given_name: D::GivenName,
    pub(super) hold: Hold,
    /// Whether the transaction is known to have read a committed version of the cell.
    pub(super) is_read: bool,
    /// Whether a read has run its merges, even if a rollback has deferred them again.
    was_merged: bool,
    /// Whether a commit that may be retained is making the cell absent.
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
    /// The cell had a value when the transaction read it, and may still name it as a reader.
    Read,
    /// The cell may name the transaction as a reader or a writer.
    Marks,
    /// As for `Marks`, and the transaction has [pinned](CellKind::unpin) the cell.
    Pin,
    Nothing,
}

pub(crate) struct Accesses<D: CellKind> {
    /// Cells that were [read without an edge](super::read_without_edge), and may be in `list` too. Only a write
    /// searches them, and only the last few.
    plain_reads: Vec<Arc<Cell<D>>>,
    list: Vec<Access<D>>,
    /// A bit for each cell in the list, so that most first accesses skip the search.
    filter: u64,
    /// Positions by the cell's address, for accesses after the first [`SEARCHED_ACCESSES`].
    later: HashMap<usize, Position, foldhash::fast::FixedState>,
    pub(super) merges: Merges<D::Content>,
    /// Present from the first mark on.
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
            later: HashMap::default(),
            merges: Merges::default(),
            undo: None,
        }
    }
}

impl<D: CellKind> Accesses<D> {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.plain_reads.len() + self.list.len()
    }

    /// The cell's position, if it is listed. Every cell with a write is.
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
        let first = &self.list[..self.list.len().min(SEARCHED_ACCESSES)];
        match first
            .iter()
            .rposition(|access| address(&access.cell) == wanted)
        {
            None if self.list.len() > SEARCHED_ACCESSES => self.later.get(&wanted).copied(),
            found => found.map(Position),
        }
    }

    #[inline(never)]
    fn push_later(&mut self, address: usize, position: Position) {
        self.later.insert(address, position);
    }

    /// Searches the last few cells, and lists the one found: a write usually follows the read of
    /// the same key.
    #[inline]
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

    /// Lists a cell that is not listed yet.
    #[inline(always)]
    pub(crate) fn push(&mut self, cell: Arc<Cell<D>>, hold: Hold) -> Position {
        self.push_access(cell, hold, false)
    }

    /// The same, for a cell that the transaction has read.
    #[inline(always)]
    pub(crate) fn push_read(&mut self, cell: Arc<Cell<D>>) -> Position {
        self.push_access(cell, Hold::Marks, true)
    }

    /// Notes that a read has run the cell's merges.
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

    pub(super) fn touched(&self) -> TouchedKeys {
        let mut touched = TouchedKeys::default();
        (touched.read).extend(self.plain_reads.iter().map(|cell| cell.chain.id()));
        for access in &self.list {
            // One that is neither written nor read is a claim that failed.
            let is_written = access.staged.is_some() || access.merge.is_some() || !access.is_read;
            match is_written {
                true => touched.written.push(access.cell.chain.id()),
                false => touched.read.push(access.cell.chain.id()),
            }
        }
        touched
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
            self.push_later(address, position);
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

    /// Whether the cell is known to have had a value when the transaction read it. Any other read pins it.
    #[inline]
    pub(crate) fn has_read_value(&self, position: Position) -> bool {
        self.is_read(position) && self.list[position.0].hold != Hold::Pin
    }

    /// Whether the transaction has written the cell or merged into it.
    #[inline]
    pub(crate) fn is_written(&self, position: Position) -> bool {
        self.staged(position).is_some() || self.deferred(position).is_some()
    }

    pub(crate) fn given_name(&self, position: Position) -> &D::GivenName {
        &self.list[position.0].given_name
    }

    /// Call it right after the write, which has kept the earlier name for a rollback.
    #[inline]
    pub(crate) fn give_name(&mut self, position: Position, name: D::GivenName) {
        self.list[position.0].given_name = name;
    }

    /// The transaction's own write to the cell.
    #[inline]
    pub(crate) fn staged(&self, position: Position) -> Option<&D::Content> {
        self.list[position.0].staged.as_ref()
    }

    #[inline(always)]
    pub(crate) fn stage(&mut self, position: Position, value: D::Content) {
        let Access { staged, merge, .. } = &mut self.list[position.0];
        if staged.is_none() && self.undo.is_none() {
            (*staged, *merge) = (Some(value), None);
        } else {
            self.rewrite(position, Some(value), None);
        }
    }

    /// The cell's merges, if they are yet to be applied.
    #[inline]
    pub(super) fn deferred(&self, position: Position) -> Option<MergeId> {
        self.list[position.0].merge
    }

    /// Adds a merge to a cell that has no staged value.
    pub(super) fn defer(&mut self, position: Position, change: Merge<D::Content>) {
        let merge = self.merges.push(change, self.deferred(position));
        self.rewrite(position, None, Some(merge));
    }

    /// True if the transaction has read a committed version of any cell.
    pub(crate) fn has_read(&self) -> bool {
        !self.plain_reads.is_empty() || self.list.iter().any(|access| access.is_read)
    }

    /// Whether it has ever deferred a merge.
    #[inline(always)]
    pub(crate) fn has_merged(&self) -> bool {
        !self.merges.is_empty()
    }

    #[inline(always)]
    pub(crate) fn has_deferred(&self) -> bool {
        self.has_merged() && self.list.iter().any(|access| access.merge.is_some())
    }

    #[inline(never)]
    fn rewrite(&mut self, position: Position, staged: Option<D::Content>, merge: Option<MergeId>) {
        let access = &mut self.list[position.0];
        let given_name = match self.undo {
            Some(_) => access.given_name.clone(),
            None => mem::take(&mut access.given_name),
        };
        let old = access.replace((staged, merge, given_name));
        self.change_undo_log(|undo, _| undo.note(position, old));
    }

    fn change_undo_log(&mut self, change: impl FnOnce(&mut UndoLog<Written<D>>, &mut [Access<D>])) {
        if let Some(undo) = &mut self.undo {
            change(undo, &mut self.list);
            drop_each(&mut undo.garbage);
        }
    }

    pub(crate) fn mark(&mut self) -> Mark {
        self.undo.get_or_insert_default().mark()
    }

    pub(crate) fn has_mark(&self, mark: Mark) -> bool {
        self.undo.as_ref().is_some_and(|undo| undo.has(mark))
    }

    /// Takes back the writes since `mark`, and tells `restored` of each. The reads stay, because the
    /// rollback may depend on them.
    pub(super) fn roll_back(&mut self, mark: Mark, mut restored: impl FnMut(Position)) {
        self.change_undo_log(|undo, list| {
            undo.roll_back(mark, |position, old| {
                restored(position);
                list[position.0].replace(old)
            });
        });
    }

    /// Drops what only a rollback to `mark` would need.
    pub(crate) fn forget_mark(&mut self, mark: Mark) {
        self.change_undo_log(|undo, _| undo.forget(mark));
    }

    /// The same for `mark` and every later one.
    pub(crate) fn forget_marks_from(&mut self, mark: Mark) {
        self.change_undo_log(|undo, _| undo.forget_from(Some(mark)));
    }

    pub(crate) fn listed_cells(&self) -> impl Iterator<Item = &Arc<Cell<D>>> {
        self.list.iter().map(|access| &access.cell)
    }

    /// The cells that it has written or merged into.
    pub(crate) fn written(&self) -> impl Iterator<Item = Position> {
        let positions = (0..self.list.len()).map(Position);
        positions.filter(|&position| self.is_written(position))
    }

    /// Moves the cells into lists of their exact size, and leaves the buffers for reuse.
    pub(super) fn take_cells(&mut self) -> Self {
        Self {
            plain_reads: txn::take_exact(&mut self.plain_reads),
            list: txn::take_exact(&mut self.list),
            ..Self::default()
        }
    }

    /// The memory that its lists take.
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&*self.plain_reads) + size_of_val(&*self.list)
    }

    #[inline(always)]
    pub(super) fn listed(&mut self) -> &mut [Access<D>] {
        &mut self.list
    }

    #[inline]
    pub(super) fn listed_and_merges(&mut self) -> (&mut [Access<D>], &Merges<D::Content>) {
        (&mut self.list, &self.merges)
    }

    /// Takes out every cell, and passes on those that still hold something to `release`. Values
    /// are dropped one at a time: a second panic while unwinding would end the process.
    #[inline(always)]
    pub(super) fn clear(&mut self, mut release: impl FnMut(&Arc<Cell<D>>, Hold)) {
        while let Some(cell) = self.plain_reads.pop() {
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
                // They are empty, which needs no drop code.
                mem::forget((staged, given_name));
                drop(cell);
            }
        }
        self.filter = 0;
        txn::trim(&mut self.plain_reads);
        txn::trim(&mut self.list);
        if self.undo.is_some() || !self.later.is_empty() || !self.merges.is_empty() {
            self.clear_extras();
        }
    }

    #[cold]
    fn clear_extras(&mut self) {
        self.later.clear();
        self.later.shrink_to(self.list.capacity());
        self.change_undo_log(|undo, _| undo.forget_from(None));
        self.undo = None;
        self.merges.clear();
    }
}

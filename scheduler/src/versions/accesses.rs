//! The cells that a transaction has touched, with its buffered writes.

use std::collections::HashMap;
use std::sync::Arc;
use std::{iter, mem};

use super::{Cell, Data};
use crate::precedence::WriteSet;
use crate::txn;

/// A cell's place in [`Accesses`].
#[derive(Clone, Copy)]
pub(crate) struct Position(usize);

/// A point that writes can be rolled back to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark(usize);

pub(super) struct Access<D: Data> {
    pub(super) cell: Arc<Cell<D>>,
    pub(super) staged: Option<D::Content>,
    pub(super) hold: Hold,
    /// Whether the transaction is known to have read a committed version of the cell.
    pub(super) is_read: bool,
}

/// What a transaction has left in a cell, and so has to release.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hold {
    /// The cell had a value when the transaction read it, and may still name it as a reader.
    Read,
    /// The cell may name the transaction as a reader or a writer.
    Marks,
    /// As for `Marks`, and the transaction has [pinned](Data::unpin) the cell.
    Pin,
    Nothing,
}

pub(crate) struct Accesses<D: Data> {
    /// Cells that were [read without an edge](super::read_without_edge), and may be in `list` too. Only a write
    /// searches them, and only the last few.
    plain_reads: Vec<Arc<Cell<D>>>,
    list: Vec<Access<D>>,
    /// A bit for each cell in the list, so that most first accesses skip the search.
    filter: u64,
    /// Positions by the cell's address, for accesses after the first [`SEARCHED`].
    later: HashMap<usize, Position, foldhash::fast::FixedState>,
    /// What each write replaced, from the first mark on.
    replaced: Option<Vec<(Position, Option<D::Content>)>>,
}

/// Up to here a linear search beats a hash table.
const SEARCHED: usize = 24;

fn address<C>(cell: &Arc<C>) -> usize {
    Arc::as_ptr(cell).addr()
}

#[inline]
fn filter_bit(address: usize) -> u64 {
    1 << ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58)
}

impl<D: Data> Default for Accesses<D> {
    fn default() -> Self {
        Self {
            plain_reads: Vec::new(),
            list: Vec::new(),
            filter: 0,
            later: HashMap::default(),
            replaced: None,
        }
    }
}

impl<D: Data> Accesses<D> {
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
        let first = &self.list[..self.list.len().min(SEARCHED)];
        match first
            .iter()
            .rposition(|access| address(&access.cell) == wanted)
        {
            None if self.list.len() > SEARCHED => self.later.get(&wanted).copied(),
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
        const RECENT: usize = 2;
        let mut listed = self.list.iter().enumerate().rev().take(RECENT);
        if let Some((index, _)) = listed.find(|(_, access)| matches(&access.cell)) {
            return Some(Position(index));
        }
        let mut read = self.plain_reads.iter().enumerate().rev().take(RECENT);
        let (index, cell) = read.find(|(_, cell)| matches(cell))?;
        self.find(cell).or_else(|| {
            let cell = self.plain_reads.swap_remove(index);
            Some(self.push_read(cell))
        })
    }

    #[inline(always)]
    pub(crate) fn push_plain_read(&mut self, cell: Arc<Cell<D>>) {
        self.plain_reads.push(cell);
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

    pub(crate) fn note_read(&mut self, position: Position) {
        self.list[position.0].is_read = true;
    }

    pub(super) fn writes(&self) -> WriteSet {
        let written = self.list.iter().filter(|access| access.staged.is_some());
        WriteSet::new(written.map(|access| access.cell.chain.rank()))
    }

    #[inline(always)]
    fn push_access(&mut self, cell: Arc<Cell<D>>, hold: Hold, is_read: bool) -> Position {
        let (position, address) = (Position(self.list.len()), address(&cell));
        // `extend` builds the access in place. `push` would copy it from the stack with wide loads,
        // which stall behind the narrow stores that built it.
        let access = || Access {
            cell,
            staged: None,
            hold,
            is_read,
        };
        self.list.extend(iter::once_with(access));
        self.filter |= filter_bit(address);
        if position.0 >= SEARCHED {
            self.push_later(address, position);
        }
        position
    }

    #[inline]
    pub(crate) fn cell(&self, position: Position) -> &Arc<Cell<D>> {
        &self.list[position.0].cell
    }

    /// The transaction's own write to the cell.
    #[inline]
    pub(crate) fn staged(&self, position: Position) -> Option<&D::Content> {
        self.list[position.0].staged.as_ref()
    }

    #[inline(always)]
    pub(crate) fn stage(&mut self, position: Position, value: D::Content) {
        let staged = &mut self.list[position.0].staged;
        if staged.is_none() && self.replaced.is_none() {
            *staged = Some(value);
        } else {
            self.restage(position, value);
        }
    }

    #[inline(never)]
    fn restage(&mut self, position: Position, value: D::Content) {
        let old = self.list[position.0].staged.replace(value);
        if let Some(replaced) = &mut self.replaced {
            replaced.push((position, old));
        }
    }

    pub(crate) fn mark(&mut self) -> Mark {
        Mark(self.replaced.get_or_insert_default().len())
    }

    /// Takes back the writes since `mark`. The reads stay, because the rollback may depend on them.
    pub(crate) fn roll_back(&mut self, mark: Mark) {
        let Some(replaced) = &mut self.replaced else {
            return;
        };
        let mut undone: Vec<_> = replaced.drain(mark.0.min(replaced.len())..).collect();
        // Swapped and dropped afterwards, so that a `Drop` that panics leaves no half rollback.
        for (position, old) in undone.iter_mut().rev() {
            mem::swap(&mut self.list[position.0].staged, old);
        }
    }

    /// Puts the cells in the order that their latches are taken. Positions mean nothing after.
    pub(super) fn sort(&mut self) {
        (self.list).sort_unstable_by_key(|access| access.cell.chain.rank());
    }

    #[inline(always)]
    pub(super) fn listed(&mut self) -> &mut [Access<D>] {
        &mut self.list
    }

    /// Takes out every cell, and passes on those that still hold something to `release`. Values
    /// are dropped one at a time: a second panic while unwinding would end the process.
    #[inline(always)]
    pub(super) fn clear(&mut self, mut release: impl FnMut(&Arc<Cell<D>>, Hold)) {
        while let Some(cell) = self.plain_reads.pop() {
            release(&cell, Hold::Read);
        }
        while let Some(Access {
            cell, staged, hold, ..
        }) = self.list.last_mut()
        {
            if *hold != Hold::Nothing {
                release(cell, mem::replace(hold, Hold::Nothing));
            }
            *staged = None;
            if let Some(Access { cell, staged, .. }) = self.list.pop() {
                // It is `None`, which needs no drop code.
                mem::forget(staged);
                drop(cell);
            }
        }
        self.filter = 0;
        txn::trim(&mut self.plain_reads);
        txn::trim(&mut self.list);
        if self.replaced.is_some() || !self.later.is_empty() {
            self.clear_extras();
        }
    }

    #[cold]
    fn clear_extras(&mut self) {
        self.later.clear();
        self.later.shrink_to(self.list.capacity());
        while self.replaced.as_mut().and_then(Vec::pop).is_some() {}
        self.replaced = None;
    }
}

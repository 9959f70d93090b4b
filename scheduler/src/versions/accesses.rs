//! The cells that a transaction has touched, with its buffered writes.

use std::collections::HashMap;
use std::sync::Arc;

use super::{CellOf, Data};
use crate::{pool, sync};

/// A cell's place in [`Accesses`].
#[derive(Clone, Copy)]
pub(crate) struct Position(usize);

/// A point that writes can be rolled back to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Mark(usize);

pub(super) struct Access<D: Data> {
    pub(super) cell: Arc<CellOf<D>>,
    pub(super) staged: Option<D::Loose>,
    /// Whether the commit has already removed the transaction's traces from the cell.
    pub(super) released: bool,
}

pub(crate) struct Accesses<D: Data> {
    list: Vec<Access<D>>,
    /// A bit for each cell in the list, so that most first accesses skip the search.
    filter: u64,
    /// Positions by the cell's address, for accesses after the first [`SEARCHED`].
    later: HashMap<usize, Position, foldhash::fast::FixedState>,
    /// What each write replaced, from the first mark on.
    replaced: Option<Vec<(Position, Option<D::Loose>)>>,
}

/// Up to here a linear search beats a hash table.
const SEARCHED: usize = 24;

pub(super) fn address<C: ?Sized>(cell: &Arc<C>) -> usize {
    Arc::as_ptr(cell).addr()
}

#[inline]
fn filter_bit(address: usize) -> u64 {
    1 << ((address as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 58)
}

impl<D: Data> Default for Accesses<D> {
    fn default() -> Self {
        Self {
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
        self.list.len()
    }

    #[inline]
    pub(crate) fn find<C: ?Sized>(&self, cell: &Arc<C>) -> Option<Position> {
        let wanted = address(cell);
        let is_wanted = |access: &Access<D>| address(&access.cell) == wanted;
        if self.filter & filter_bit(wanted) == 0 {
            return None;
        }
        let first = &self.list[..self.list.len().min(SEARCHED)];
        match first.iter().rposition(is_wanted) {
            None if self.list.len() > SEARCHED => self.find_later(wanted),
            found => found.map(Position),
        }
    }

    #[inline(never)]
    fn find_later(&self, address: usize) -> Option<Position> {
        self.later.get(&address).copied()
    }

    #[inline(never)]
    fn push_later(&mut self, address: usize, position: Position) {
        self.later.insert(address, position);
    }

    /// Searches the last few cells by name: a write usually follows the read of the same key.
    #[inline]
    pub(crate) fn find_recent(&self, matches: impl Fn(&D::Name) -> bool) -> Option<Position> {
        let mut recent = self.list.iter().enumerate().rev().take(2);
        recent.find_map(|(index, access)| matches(&access.cell.name).then_some(Position(index)))
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: Arc<CellOf<D>>) -> Position {
        let position = Position(self.list.len());
        if position.0 >= SEARCHED {
            self.push_later(address(&cell), position);
        }
        self.filter |= filter_bit(address(&cell));
        self.list.push(Access {
            cell,
            staged: None,
            released: false,
        });
        position
    }

    #[inline]
    pub(crate) fn cell(&self, position: Position) -> &Arc<CellOf<D>> {
        &self.list[position.0].cell
    }

    /// The transaction's own write to the cell.
    #[inline]
    pub(crate) fn staged(&self, position: Position) -> Option<&D::Loose> {
        self.list[position.0].staged.as_ref()
    }

    #[inline]
    pub(crate) fn stage(&mut self, position: Position, value: D::Loose) {
        let old = self.list[position.0].staged.replace(value);
        if let Some(replaced) = &mut self.replaced {
            replaced.push((position, old));
        }
    }

    pub(crate) fn mark(&mut self) -> Mark {
        Mark(self.replaced.get_or_insert_default().len())
    }

    /// Takes back the writes since `mark`. The reads stay: they may have decided to do this.
    pub(crate) fn roll_back(&mut self, mark: Mark) {
        let Some(replaced) = &mut self.replaced else {
            return;
        };
        let mut undone: Vec<_> = replaced.drain(mark.0.min(replaced.len())..).collect();
        // Swapped and dropped afterwards, so that a `Drop` that panics leaves no half rollback.
        for (position, old) in undone.iter_mut().rev() {
            std::mem::swap(&mut self.list[position.0].staged, old);
        }
    }

    /// Puts the cells in the order that their latches are taken. Positions mean nothing after.
    pub(super) fn sort(&mut self) {
        (self.list).sort_unstable_by_key(|access| sync::rank(&access.cell.chain));
    }

    #[inline]
    pub(super) fn writes(&mut self) -> impl Iterator<Item = &mut Access<D>> {
        self.list
            .iter_mut()
            .filter(|access| access.staged.is_some())
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<Access<D>> {
        self.list.pop()
    }

    /// Readies an emptied list for the next transaction.
    #[inline]
    pub(super) fn reset(&mut self, garbage: &mut Vec<D::Loose>) {
        if let Some(replaced) = self.replaced.take() {
            garbage.extend(replaced.into_iter().filter_map(|(_, old)| old));
        }
        pool::trim(&mut self.list);
        self.filter = 0;
        if !self.later.is_empty() {
            self.later.clear();
            self.later.shrink_to(self.list.capacity());
        }
    }
}

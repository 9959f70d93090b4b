//! Finding one key of a store for a call, and reading a cell that a scan has come to.
//!
//! A cell that holds nothing may be *retired* from the index at any moment, so a transaction
//! [pins](super::indexed_key::IndexedKey::pin) each cell as it lists it among its accesses. Only
//! the fast paths, which a read tries first, need no pin. They succeed only on a cell with a value,
//! and that version stays until the reader has left the graph.

use std::mem;
use std::sync::Arc;

use super::hot_cells::HotCells;
use super::index::Index;
use super::key_cell::{KeyCell, Rows};
use super::lookup::Lookup;
use super::row::Row;
use super::spelling::GivenKey;
use crate::mvcc::{Accesses, Caller, Content, Hold, Position, Target};
use crate::precedence::Snapshot;
use crate::{Error, Key, Value};

impl<K: Key, V: Value, L: Lookup<K>> Target<Rows<K, V>> for L {
    type Found = Arc<KeyCell<K, V>>;

    #[inline(always)]
    fn find(&self, index: &Index<K, V>, hot: &mut HotCells<K, V>) -> Option<Self::Found> {
        index.find(self, hot)
    }

    #[inline(always)]
    fn into_owned(found: Self::Found) -> Arc<KeyCell<K, V>> {
        found
    }

    fn list_for_read(
        self,
        index: &Index<K, V>,
        accesses: &mut Accesses<Rows<K, V>>,
        found: Option<Self::Found>,
    ) -> Position {
        (found.and_then(|cell| list_found(accesses, &cell))).unwrap_or_else(|| {
            index
                .find_or_add(self, |cell| list_pinned(accesses, cell))
                .0
        })
    }

    #[inline(always)]
    fn list_for_write(
        self,
        index: &Index<K, V>,
        accesses: &mut Accesses<Rows<K, V>>,
        unused: &mut Option<L>,
    ) -> Position {
        if let Some(position) = accesses.find_recent(|cell| self.is(&cell.name.key)) {
            *unused = Some(self);
            return position;
        }
        let position;
        (position, *unused) = index.find_or_add(self, |cell| list_pinned(accesses, cell));
        position
    }

    /// Works out which [spelling](super::spelling) of the key the write stores, if it turns out to
    /// be an insert. `None` leaves the access's [`GivenKey`] as it is.
    #[inline]
    fn into_given_name(
        self,
        index: &Index<K, V>,
        accesses: &mut Accesses<Rows<K, V>>,
        position: Position,
    ) -> Option<GivenKey<K>> {
        if index.has_one_spelling {
            return None;
        }
        if accesses.is_written(position) {
            let is_deleted = accesses.staged(position).is_some_and(Row::is_absent);
            return is_deleted.then(|| GivenKey::Replacing(self.into_key()));
        }
        // The write overwrites the row that the transaction has read, so it keeps that row's key.
        // If the row is deleted meanwhile, the transaction cannot commit.
        if accesses.has_read_value(position) {
            return None;
        }
        let mut key = self.into_key();
        let is_renamed = accesses.is_read(position)
            && index.change_unshared(accesses.cell_mut(position), |own| mem::swap(own, &mut key));
        (!is_renamed).then_some(GivenKey::IfAbsent(key))
    }
}

/// Shows `look` the key and the value of a version of `cell`, unless it is absent.
#[inline(always)]
fn show<K: Key, V: Value, T>(
    cell: &KeyCell<K, V>,
    row: &Row<K, V>,
    look: impl FnOnce(&K, &V) -> T,
) -> Option<T> {
    Some(look(row.key(&cell.name.key), row.value()?))
}

/// Reads a cell that a scan has passed, if it has a row and [needs no edge](Caller::read_passed),
/// and the transaction is still in the graph.
#[inline(always)]
pub(super) fn read_passed<K: Key, V: Value, T>(
    caller: &mut Caller<'_, Rows<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
    look: impl FnOnce(&K, &V) -> T,
) -> Option<T> {
    let (reader, mut shown) = (caller.record, None);
    caller.read_passed(cell, |row| {
        if reader.is_still_open() {
            shown = show(cell, row, look);
        }
    });
    shown
}

#[inline(always)]
pub(super) fn read_passed_as_of<K: Key, V: Value, T>(
    cell: &KeyCell<K, V>,
    snapshot: Snapshot,
    look: impl FnOnce(&K, &V) -> T,
) -> Option<T> {
    cell.chain.read_as_of(snapshot, |row| show(cell, row, look))
}

/// Reads any cell that a scan has passed, for a transaction whose snapshot is `known` if it has
/// one. Returns whether there was a row to show `look`. There is none if the transaction is
/// evicted.
pub(super) fn read_scanned<K: Key, V: Value>(
    caller: &mut Caller<'_, Rows<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
    known: &mut Option<Snapshot>,
    look: &mut dyn FnMut(&K, &V),
) -> Result<bool, Error> {
    let mut is_shown = false;
    if known.is_none() {
        is_shown =
            read_passed(caller, cell, &mut *look).is_some() || read_listed(caller, cell, look)?;
        caller.snapshot_after_read(known);
    }
    Ok(is_shown || known.is_some_and(|snapshot| read_passed_as_of(cell, snapshot, look).is_some()))
}

/// The slow path of [`read_scanned`] in the graph, which lists the cell as a point read would.
fn read_listed<K: Key, V: Value>(
    caller: &mut Caller<'_, Rows<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
    look: &mut dyn FnMut(&K, &V),
) -> Result<bool, Error> {
    let (reader, accesses) = (caller.record, &mut caller.part.accesses);
    let Some(position) = list_found(accesses, cell) else {
        // The cell has been retired, so it was empty. A later insert of its key will find the
        // scan's range.
        return Ok(false);
    };
    let own_key = accesses
        .is_written(position)
        .then(|| (accesses.given_name(position)).spelling(cell.chain.lock().newest()));
    caller.read_listed(position, |row| {
        let key = match &own_key {
            Some(spelling) => spelling.as_deref().unwrap_or(&cell.name.key),
            None => row.key(&cell.name.key),
        };
        let value = row.value().filter(|_| reader.is_still_open());
        value.map(|value| look(key, value)).is_some()
    })
}

/// Turns a function of a value into a function of a row, which gives `None` for an absent row.
#[inline(always)]
pub(crate) fn if_present<K, V, T>(
    copy: impl Fn(&V) -> T + Copy,
) -> impl Fn(&Row<K, V>) -> Option<T> + Copy {
    move |row| row.value().map(copy)
}

/// Returns the position of a cell that was found earlier, and pins and lists it if need be. Returns
/// `None` if the cell has been retired since.
pub(super) fn list_found<K: Key, V: Value>(
    accesses: &mut Accesses<Rows<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
) -> Option<Position> {
    (accesses.find(cell)).or_else(|| Some(accesses.push(Index::pin_again(cell)?, Hold::Pin)))
}

/// Like [`list_found`], inside [`Index::find_or_add`], where the cell cannot be retired.
#[inline]
fn list_pinned<K: Key, V: Value>(
    accesses: &mut Accesses<Rows<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
) -> Position {
    (accesses.find(cell)).unwrap_or_else(|| accesses.push(Index::pin(cell), Hold::Pin))
}

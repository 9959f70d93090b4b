//! Finding one key of a store for a call, and reading a cell that a scan has come to.
//!
//! A cell that holds nothing may be *retired* from the index at any moment, so a transaction
//! [pins](super::indexed_key::IndexedKey::pin) each cell as it lists it among its accesses. Only
//! [`read_without_edge`], which a read tries first, needs no pin. It succeeds only on a cell with a
//! value, and a cell with a registered reader is not retired.

use std::mem;
use std::sync::Arc;

use super::StoreProtocol;
use super::hot_cells::HotCells;
use super::index::Index;
use super::key_cell::{KeyCell, Rows};
use super::lookup::Lookup;
use super::row::Row;
use super::spelling::GivenKey;
use crate::mvcc::{Accesses, Content, Hold, Position, Target, read_without_edge};
use crate::precedence::Snapshot;
use crate::txn::Workspace;
use crate::{Error, Key, Value};

pub(super) type Caller<K, V> = Workspace<StoreProtocol<K, V>>;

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

    #[inline]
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
        if index.has_one_spelling || self.has_one_spelling() {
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

/// A copy of a row's value, and the row's own spelling of the key if it has one. `None` stands for
/// the cell's key.
pub(super) type Scanned<K, T> = (T, Option<Arc<K>>);

/// Reads a cell that a scan has come to, and returns `None` if the row is absent. The caller must
/// check for eviction.
#[inline]
pub(super) fn get_scanned<K: Key, V: Value, T>(
    protocol: &StoreProtocol<K, V>,
    caller: &mut Caller<K, V>,
    cell: &Arc<KeyCell<K, V>>,
    copy: impl Fn(&V) -> T + Copy,
) -> Result<Option<Scanned<K, T>>, Error> {
    if let Some((row, registered)) =
        read_without_edge(protocol, caller, cell, false, with_spelling(copy))
    {
        (caller.footprint.accesses).note_plain_read(registered, || Arc::clone(cell));
        return Ok(row);
    }
    let Some(position) = list_found(&mut caller.footprint.accesses, cell) else {
        // The cell has been retired, so it was empty. A later insert of its key will find the
        // scan's range.
        return Ok(None);
    };
    let mut row = caller.read_listed(protocol, position, with_spelling(copy))?;
    let accesses = &caller.footprint.accesses;
    if let Some((_, spelling)) = row.as_mut().filter(|_| accesses.is_written(position)) {
        *spelling = (accesses.given_name(position)).spelling(cell.chain.lock().newest());
    }
    Ok(row)
}

#[inline]
pub(super) fn get_scanned_as_of<K: Key, V: Value, T>(
    cell: &KeyCell<K, V>,
    snapshot: Snapshot,
    copy: impl Fn(&V) -> T,
) -> Option<Scanned<K, T>> {
    cell.chain.read_as_of(snapshot, with_spelling(copy))
}

#[inline]
pub(super) fn get_as_of<K: Key, V: Value, T>(
    cell: &KeyCell<K, V>,
    snapshot: Snapshot,
    copy: impl Fn(&V) -> T + Copy,
) -> Option<T> {
    cell.chain.read_as_of(snapshot, if_present(copy))
}

/// Turns a function of a value into a function of a row, which gives `None` for an absent row.
#[inline(always)]
pub(crate) fn if_present<K, V, T>(
    copy: impl Fn(&V) -> T + Copy,
) -> impl Fn(&Row<K, V>) -> Option<T> + Copy {
    move |row| row.value().map(copy)
}

/// Like [`if_present`], but the result also has the row's spelling.
#[inline(always)]
fn with_spelling<K, V, T>(
    copy: impl Fn(&V) -> T,
) -> impl FnOnce(&Row<K, V>) -> Option<Scanned<K, T>> {
    move |row| Some((copy(row.value()?), row.spelling().cloned()))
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

//! Reading and writing one key of a store.
//!
//! A read first tries [`read_without_edge`]. That path needs no pin: it succeeds only on a cell with
//! a value, and a cell with a reader is not retired. Every other path pins the cell and lists it.

use std::sync::Arc;

use super::Front;
use super::index::{Index, KeyCell};
use super::lookup::Lookup;
use super::row::Row;
use crate::precedence::Snapshot;
use crate::txn::Workspace;
use crate::versions::{self, Accesses, Hold, Position, read_without_edge};
use crate::{Error, Key, Value};

pub(super) type Caller<K, V> = Workspace<Front<K, V>>;

#[inline(always)]
pub(super) fn get<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: impl Lookup<K>,
    copy: impl Fn(&V) -> T + Copy,
) -> Result<Option<T>, Error> {
    let found = match front.data.find(&key, &mut caller.footprint.shortcuts) {
        Some(cell)
            if let Some((value, registered)) =
                read_without_edge(front, caller, &cell, false, if_present(copy)) =>
        {
            caller
                .footprint
                .accesses
                .note_plain_read(registered, || cell);
            caller.check_eviction(front)?;
            return Ok(value);
        }
        found => found,
    };
    read_listed(front, caller, key, found, copy)
}

/// A copy of a row's value, and its key unless that is its cell's.
pub(super) type Scanned<K, T> = (T, Option<Arc<K>>);

/// Reads a cell that a scan has come to. The caller checks for eviction.
#[inline]
pub(super) fn get_scanned<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    cell: &Arc<KeyCell<K, V>>,
    copy: impl Fn(&V) -> T + Copy,
) -> Result<Option<Scanned<K, T>>, Error> {
    if let Some((row, registered)) =
        read_without_edge(front, caller, cell, false, with_spelling(copy))
    {
        (caller.footprint.accesses).note_plain_read(registered, || Arc::clone(cell));
        return Ok(row);
    }
    let Some(position) = list_found(&mut caller.footprint.accesses, cell) else {
        // The cell was retired, so it was empty. An insert of its key will find the scan's range.
        return Ok(None);
    };
    let mut row = versions::read(front, caller, position, with_spelling(copy))?;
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
    copy: impl Fn(&V) -> T,
) -> Option<T> {
    cell.chain.read_as_of(snapshot, if_present(copy))
}

#[inline(always)]
pub(super) fn if_present<K, V, T>(copy: impl Fn(&V) -> T) -> impl FnOnce(&Row<K, V>) -> Option<T> {
    move |row| row.value().map(copy)
}

#[inline(always)]
fn with_spelling<K, V, T>(
    copy: impl Fn(&V) -> T,
) -> impl FnOnce(&Row<K, V>) -> Option<Scanned<K, T>> {
    move |row| Some((copy(row.value()?), row.spelling().cloned()))
}

#[inline(never)]
fn read_listed<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    key: impl Lookup<K>,
    found: Option<Arc<KeyCell<K, V>>>,
    copy: impl Fn(&V) -> T,
) -> Result<Option<T>, Error> {
    caller.step(front, |caller| {
        let position = list_for_read(&front.data, &mut caller.footprint.accesses, key, found);
        versions::read(front, caller, position, if_present(copy))
    })
}

/// Makes a cell if none was `found`: reading an absent key is a read.
#[inline]
pub(super) fn list_for_read<K: Key, V: Value>(
    index: &Index<K, V>,
    accesses: &mut Accesses<Index<K, V>>,
    key: impl Lookup<K>,
    found: Option<Arc<KeyCell<K, V>>>,
) -> Position {
    (found.and_then(|cell| list_found(accesses, &cell)))
        .unwrap_or_else(|| index.find_or_add(key, |cell| list_pinned(accesses, cell)).0)
}

#[inline(always)]
pub(super) fn stage<K: Key, V: Value>(
    caller: &mut Caller<K, V>,
    position: Position,
    value: Option<V>,
) {
    caller.footprint.scans.note_write(position);
    caller.footprint.accesses.stage(position, Row::new(value));
}

/// Lists the key's cell for a write, making it if need be. Puts `key` in `unused` unless a new cell has taken it.
///
/// Returning the key instead stalls each `put` on a copy, and costs a transfer a tenth of its speed.
#[inline]
pub(super) fn list<K: Key, V: Value, L: Lookup<K>>(
    index: &Index<K, V>,
    accesses: &mut Accesses<Index<K, V>>,
    key: L,
    unused: &mut Option<L>,
) -> Position {
    if let Some(position) = accesses.find_recent(|cell| key.is(&cell.name.key)) {
        *unused = Some(key);
        return position;
    }
    let position;
    (position, *unused) = index.find_or_add(key, |cell| list_pinned(accesses, cell));
    position
}

/// Lists a cell that was found earlier, unless it has been retired since.
pub(super) fn list_found<K: Key, V: Value>(
    accesses: &mut Accesses<Index<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
) -> Option<Position> {
    (accesses.find(cell)).or_else(|| Some(accesses.push(Index::pin_again(cell)?, Hold::Pin)))
}

/// Lists a cell whose shard is latched.
#[inline]
fn list_pinned<K: Key, V: Value>(
    accesses: &mut Accesses<Index<K, V>>,
    cell: &Arc<KeyCell<K, V>>,
) -> Position {
    (accesses.find(cell)).unwrap_or_else(|| accesses.push(Index::pin(cell), Hold::Pin))
}

//! Reading and writing one key of a store.
//!
//! A read first tries [`read_without_edge`]. That path needs no pin: it succeeds only on a cell with
//! a value, and a cell with a reader is not retired. Every other path pins the cell and lists it.

use std::sync::Arc;

use super::Front;
use super::index::{Index, KeyCell};
use super::lookup::Lookup;
use crate::precedence::Stamp;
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
                read_without_edge(caller, &cell, false, if_present(copy)) =>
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

/// Reads a cell that a scan has come to. The caller checks for eviction.
#[inline]
pub(super) fn get_scanned<K: Key, V: Value, T>(
    front: &Front<K, V>,
    caller: &mut Caller<K, V>,
    cell: &Arc<KeyCell<K, V>>,
    copy: impl Fn(&V) -> T + Copy,
) -> Result<Option<T>, Error> {
    if let Some((value, registered)) = read_without_edge(caller, cell, false, if_present(copy)) {
        (caller.footprint.accesses).note_plain_read(registered, || Arc::clone(cell));
        return Ok(value);
    }
    match list_found(&mut caller.footprint.accesses, cell) {
        Some(position) => versions::read(front, caller, position, if_present(copy)),
        // The cell was retired, so it was empty. An insert of its key will find the scan's range.
        None => Ok(None),
    }
}

#[inline]
pub(super) fn get_as_of<K: Key, V: Value, T>(
    cell: &KeyCell<K, V>,
    snapshot: Stamp,
    copy: impl Fn(&V) -> T,
) -> Option<T> {
    cell.chain.read_as_of(snapshot, if_present(copy))
}

#[inline(always)]
pub(super) fn if_present<V, T>(copy: impl Fn(&V) -> T) -> impl FnOnce(&Option<V>) -> Option<T> {
    move |value| value.as_ref().map(copy)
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
        .unwrap_or_else(|| index.find_or_add(key, |cell| list_pinned(accesses, cell)))
}

#[inline(always)]
pub(super) fn stage<K: Key, V: Value>(
    caller: &mut Caller<K, V>,
    position: Position,
    value: Option<V>,
) {
    caller.footprint.scans.note_write(position);
    caller.footprint.accesses.stage(position, value);
}

/// Lists the key's cell for a write, making it if need be.
#[inline]
pub(super) fn list<K: Key, V: Value>(
    index: &Index<K, V>,
    accesses: &mut Accesses<Index<K, V>>,
    key: impl Lookup<K>,
) -> Position {
    (accesses.find_recent(|cell| key.is(&cell.name.key)))
        .unwrap_or_else(|| index.find_or_add(key, |cell| list_pinned(accesses, cell)))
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

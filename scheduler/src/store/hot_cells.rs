//! A thread's shortcut to the cells that it keeps coming back to.
//!
//! A lookup in the index writes to its shard's latch. With a hot key, that cache line then moves
//! between the cores as often as the key's own. This small cache of weak pointers avoids the latch,
//! and keeps no key or value alive. Like any lookup, it may give a cell that is retired a moment
//! later.

use std::sync::{Arc, Weak};

use super::indexed_key::{Flag, Slot};
use super::key_cell::KeyCell;
use super::lookup::Lookup;
use crate::raw::prefetch_weak;
use crate::tuning::HOT_CELLS;
use crate::{Key, Value};

struct Entry<K: Key, V: Value> {
    cell: Weak<KeyCell<K, V>>,
    /// The hash of `cell`'s key.
    hash: u32,
    /// The hash of the last key that was looked up in this entry.
    last: u32,
}

/// A table with one entry for each hash, modulo [`HOT_CELLS`]. It is allocated only once its owner
/// has met a conflict, so a store without hot keys pays nothing for it.
pub(crate) struct HotCells<K: Key, V: Value>(Option<Box<[Entry<K, V>]>>);

impl<K: Key, V: Value> Default for HotCells<K, V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<K: Key, V: Value> HotCells<K, V> {
    #[cold]
    pub(super) fn switch_on(&mut self) {
        let (hash, last) = (0, 0);
        let empty = |_| Entry {
            cell: Weak::new(),
            hash,
            last,
        };
        self.0
            .get_or_insert_with(|| (0..HOT_CELLS).map(empty).collect());
    }

    /// The key's cell, from this cache or else from `look_up`. A key takes over an entry only when
    /// two lookups in a row of that entry are for it, so cold keys seldom displace a hot one.
    #[inline(always)]
    pub(super) fn find(
        &mut self,
        key: &impl Lookup<K>,
        Slot(hash): Slot,
        look_up: impl FnOnce() -> Option<Arc<KeyCell<K, V>>>,
    ) -> Option<Arc<KeyCell<K, V>>> {
        let entry = self
            .0
            .as_mut()
            .map(|entries| &mut entries[hash as usize % HOT_CELLS]);
        let entry = entry.and_then(|entry| {
            let is_repeated = std::mem::replace(&mut entry.last, hash) == hash;
            (is_repeated || entry.hash == hash).then_some(entry)
        });
        if let Some(entry) = &entry
            && entry.hash == hash
        {
            prefetch_weak(&entry.cell);
            let is_current =
                |cell: &Arc<KeyCell<K, V>>| !cell.name.has(Flag::Retired) && key.is(&cell.name.key);
            if let Some(cell) = entry.cell.upgrade().filter(is_current) {
                return Some(cell);
            }
        }
        let cell = look_up()?;
        if let Some(entry) = entry {
            (entry.cell, entry.hash) = (Arc::downgrade(&cell), hash);
        }
        Some(cell)
    }
}

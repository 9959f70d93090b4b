//! Finding a key's cell: a hash index for point operations and a skip list for scans.
//!
//! A cell is in the hash index while it has a version or a transaction has pinned it. It joins the
//! skip list at the first write.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;
use sgt_graph::prefetch::prefetch;

use super::ordered::Ordered;
use crate::precedence::Record;
use crate::ranges::{RangeRead, Ranges};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicBool, AtomicUsize};
use crate::sync::{KeyHasher, Latch};
use crate::versions::{Cell, Chain, Data, Holds};
use crate::{Key, MODELLED, Value, pool};

pub(super) type KeyCell<K, V> = Cell<Listing<K>, Chain<Option<V>>>;

/// A cell's key and its standing in the index.
pub(crate) struct Listing<K> {
    pub(super) key: K,
    /// Footprints that hold the cell. It rises under the hash shard's latch or the cell's, and
    /// `retire` holds both.
    pins: AtomicUsize,
    /// Whether it is in the skip list. Changes under the cell's latch.
    ordered: AtomicBool,
    slot: Slot,
}

impl<K: fmt::Debug> fmt::Debug for Listing<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.key.fmt(f)
    }
}

type Shard<K, V> = CachePadded<Latch<HashTable<Arc<KeyCell<K, V>>>>>;

/// Where a key goes in its shard's table. A cell keeps its own, so that resizing runs none of the
/// user's code, where a panic would lose cells.
#[derive(Clone, Copy)]
struct Slot(u32);

impl Slot {
    #[inline]
    fn hash(self) -> u64 {
        u64::from(self.0) * 0x1_0000_0001
    }
}

pub(crate) struct Index<K: Key, V: Value> {
    hasher: KeyHasher,
    /// A table holds only pointers, which keeps a large index in the cache for longer.
    shards: Box<[Shard<K, V>]>,
    pub(super) ordered: Ordered<K, Arc<KeyCell<K, V>>>,
    pub(super) ranges: Ranges<K>,
}

impl<K: Key, V: Value> Index<K, V> {
    pub(super) fn new() -> Self {
        let shards = if MODELLED {
            2
        } else {
            64 * pool::parallelism()
        };
        Self {
            hasher: KeyHasher::default(),
            shards: (0..shards).map(|_| Shard::default()).collect(),
            ordered: Ordered::new(),
            ranges: Ranges::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.lock().len()).sum()
    }

    #[inline]
    fn locate(&self, key: &(impl Hash + ?Sized)) -> (&Shard<K, V>, Slot) {
        let hash = self.hasher.hash_one(key);
        let shard = (hash >> 32) as usize & (self.shards.len() - 1);
        (&self.shards[shard], Slot(hash as u32))
    }

    /// Calls `visit` on the key's cell, which cannot be retired meanwhile.
    #[inline]
    pub(super) fn find<Q, R>(
        &self,
        key: &Q,
        visit: impl FnOnce(&Arc<KeyCell<K, V>>) -> R,
    ) -> Option<R>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let (shard, slot) = self.locate(key);
        let is_wanted = |cell: &Arc<KeyCell<K, V>>| {
            prefetch(cell);
            cell.name.key.borrow() == key
        };
        shard.lock().find(slot.hash(), is_wanted).map(visit)
    }

    /// Like [`Self::find`], but makes an empty cell if there is none. `visit` must pin a new one.
    pub(super) fn find_or_add<R>(&self, key: K, visit: impl FnOnce(&Arc<KeyCell<K, V>>) -> R) -> R {
        let (shard, slot) = self.locate(&key);
        let mut table = shard.lock();
        let entry = table.entry(
            slot.hash(),
            |cell| cell.name.key == key,
            |cell| cell.name.slot.hash(),
        );
        let new_cell = || {
            let name = Listing {
                key,
                pins: AtomicUsize::new(0),
                ordered: AtomicBool::new(false),
                slot,
            };
            let chain = Latch::new(Chain::new(None));
            Arc::new(Cell { name, chain })
        };
        visit(entry.or_insert_with(new_cell).get())
    }

    /// Pins a cell inside [`Self::find`] or [`Self::find_or_add`].
    #[inline]
    pub(super) fn pin(cell: &Arc<KeyCell<K, V>>) -> Arc<KeyCell<K, V>> {
        cell.name.pins.fetch_add(1, Relaxed);
        Arc::clone(cell)
    }

    /// Pins a cell found in the skip list, unless it has been retired since.
    pub(super) fn pin_ordered(cell: &Arc<KeyCell<K, V>>) -> Option<Arc<KeyCell<K, V>>> {
        let _latched = cell.chain.lock();
        cell.name.ordered.load(Relaxed).then(|| Self::pin(cell))
    }

    /// Lets scans find a pinned cell.
    #[inline]
    pub(super) fn order(&self, cell: &Arc<KeyCell<K, V>>) {
        if !cell.name.ordered.load(Acquire) {
            self.add_ordered(cell);
        }
    }

    #[inline(never)]
    fn add_ordered(&self, cell: &Arc<KeyCell<K, V>>) {
        let _latched = cell.chain.lock();
        if !cell.name.ordered.load(Relaxed) {
            self.ordered.insert(cell.name.key.clone(), Arc::clone(cell));
            cell.name.ordered.store(true, Release);
        }
    }
}

impl<K: Key, V: Value> Data for Index<K, V> {
    type Name = Listing<K>;
    type Loose = Option<V>;
    type Chain = Chain<Option<V>>;
    type Scans = Vec<Arc<RangeRead<K>>>;

    /// Only an insert needs the ranges. A scan has read every present key that it passed, or else
    /// precedes the transaction that inserted it.
    #[inline]
    fn scanners(
        &self,
        writer: &Record,
        name: &Listing<K>,
        chain: &Self::Chain,
        value: &Option<V>,
    ) -> Vec<Arc<Record>> {
        if chain.newest().is_some() || value.is_none() {
            return Vec::new();
        }
        let reads = self.ranges.covering(&name.key, writer);
        reads.iter().map(|read| Arc::clone(&read.reader)).collect()
    }

    #[inline]
    fn unpin(name: &Listing<K>) {
        name.pins.fetch_sub(1, Relaxed);
    }

    #[inline]
    fn is_vacant(name: &Listing<K>, chain: &Self::Chain) -> bool {
        chain.newest().is_none() && chain.is_settled() && name.pins.load(Relaxed) == 0
    }

    /// The shard's latch is held throughout, so the key's next cell cannot meet this one in the
    /// skip list.
    fn retire(&self, cell: &Arc<KeyCell<K, V>>) {
        const SPARSE: usize = 8;
        let mut table = self.locate(&cell.name.key).0.lock();
        let chain = cell.chain.lock();
        let listed = table.find_entry(cell.name.slot.hash(), |other| Arc::ptr_eq(other, cell));
        let Some(entry) = listed.ok().filter(|_| Self::is_vacant(&cell.name, &chain)) else {
            return;
        };
        if cell.name.ordered.load(Relaxed) {
            self.ordered.remove(&cell.name.key);
            cell.name.ordered.store(false, Relaxed);
        }
        entry.remove();
        drop(chain);
        let room = 2 * table.len().max(SPARSE);
        if table.num_buckets() > SPARSE * room {
            table.shrink_to(room, |cell| cell.name.slot.hash());
        }
    }

    #[inline]
    fn release_scans(&self, scans: &mut Self::Scans) {
        self.ranges.release(scans);
    }
}

impl<V> Holds<Option<V>> for Option<V> {
    fn hold(value: Self) -> Self {
        value
    }

    fn get_mut(&mut self) -> &mut Self {
        self
    }

    fn into_inner(self) -> Self {
        self
    }

    fn is_absent(value: &Self) -> bool {
        value.is_none()
    }
}

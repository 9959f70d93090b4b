//! Finding a key's cell: a hash index for point operations and a skip list for scans.
//!
//! A cell is in the hash index while it has a value, an old version, a reader or a pin. A reader
//! that a commit has made the chain forget is covered by that commit's version, which stays until
//! the reader has left the graph.
//!
//! The skip list is built by the first scan. From then on a cell joins it at its first write.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use crate::raw::prefetch;
use crossbeam_utils::CachePadded;
use hashbrown::HashTable;

use super::indexed_key::{IndexedKey, Slot};
use super::ordered::Ordered;
use crate::precedence::Record;
use crate::ranges::{RangeRead, Ranges};
use crate::sync::KeyHasher;
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::versions::{Cell, Chain, Content, Data, Latched};
use crate::wait::Latch;
use crate::{Key, MODELLED, Value, cores};

pub(super) type KeyCell<K, V> = Cell<Index<K, V>>;

type Shard<K, V> = CachePadded<Latch<HashTable<Arc<KeyCell<K, V>>>>>;

pub(crate) struct Index<K: Key, V: Value> {
    hasher: KeyHasher,
    /// A table holds only pointers, which keeps a large index in the cache for longer.
    shards: Box<[Shard<K, V>]>,
    pub(super) ordered: Ordered<K, Arc<KeyCell<K, V>>>,
    /// Whether writes add their cells to `ordered`. A writer that reads `false` may skip that: its
    /// cell is in the hash index already, where `build_order` will find it.
    keeps_order: AtomicBool,
    /// Whether `build_order` has added the cells that were there before.
    is_built: AtomicBool,
    building: Latch<()>,
    pub(super) ranges: Ranges<K>,
}

impl<K: Key, V: Value> Index<K, V> {
    pub(super) fn new() -> Self {
        let shards = if MODELLED {
            2
        } else {
            64 * cores::parallelism()
        };
        Self {
            hasher: KeyHasher::default(),
            shards: (0..shards).map(|_| Shard::default()).collect(),
            ordered: Ordered::new(),
            keeps_order: AtomicBool::new(false),
            is_built: AtomicBool::new(false),
            building: Latch::new(()),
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
        let table = shard.lock();
        // Most keys are in the first bucket that is tried. Fetching its cell now overlaps that cache
        // miss with the one on the table's tags.
        if let Some(likely) = table.get_bucket(slot.0 as usize & (table.num_buckets() - 1)) {
            prefetch(likely);
        }
        table.find(slot.hash(), is_wanted).map(visit)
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
            let (name, chain) = (IndexedKey::new(key, slot), Chain::new(None));
            Arc::new(Cell { name, chain })
        };
        visit(entry.or_insert_with(new_cell).get())
    }

    /// Pins a cell inside [`Self::find`] or [`Self::find_or_add`].
    #[inline]
    pub(super) fn pin(cell: &Arc<KeyCell<K, V>>) -> Arc<KeyCell<K, V>> {
        cell.name.pin();
        Arc::clone(cell)
    }

    /// Pins a cell that was found earlier, unless it has been retired since.
    pub(super) fn pin_again(cell: &Arc<KeyCell<K, V>>) -> Option<Arc<KeyCell<K, V>>> {
        let _latched = cell.chain.lock();
        (!cell.name.is_retired()).then(|| Self::pin(cell))
    }

    /// Lets scans find a cell that is about to be written.
    #[inline(always)]
    pub(super) fn order(&self, cell: &Arc<KeyCell<K, V>>) {
        if self.keeps_order.load(Relaxed) && !cell.name.is_ordered() {
            self.add_ordered(cell);
        }
    }

    #[inline(never)]
    fn add_ordered(&self, cell: &Arc<KeyCell<K, V>>) {
        let _latched = cell.chain.lock();
        if !cell.name.is_ordered() && !cell.name.is_retired() {
            self.ordered.insert(cell.name.key.clone(), Arc::clone(cell));
            cell.name.set_ordered();
        }
    }

    /// Readies the skip list for a scan. Point operations go on meanwhile.
    #[inline]
    pub(super) fn prepare_to_scan(&self) {
        if !self.is_built.load(Acquire) {
            self.build_order();
        }
    }

    #[cold]
    fn build_order(&self) {
        let _building = self.building.lock();
        if self.is_built.load(Relaxed) {
            return;
        }
        self.keeps_order.store(true, Relaxed);
        let mut cells = Vec::new();
        for shard in &self.shards {
            cells.extend(shard.lock().iter().cloned());
        }
        // In order, so that neighbours are near in memory too.
        cells.sort_unstable_by(|a, b| a.name.key.cmp(&b.name.key));
        cells.iter().for_each(|cell| self.add_ordered(cell));
        self.is_built.store(true, Release);
    }
}

impl<K: Key, V: Value> Data for Index<K, V> {
    type Name = IndexedKey<K>;
    type Content = Option<V>;
    type Scans = Vec<Arc<RangeRead<K>>>;

    /// Only an insert needs the ranges. A scan has read every present key that it passed, or else
    /// precedes the transaction that inserted it.
    fn scanners(&self, writer: &Record, name: &IndexedKey<K>) -> Vec<Arc<Record>> {
        let reads = self.ranges.covering(&name.key, writer);
        reads.iter().map(|read| Arc::clone(&read.reader)).collect()
    }

    #[inline(always)]
    fn unpin(name: &IndexedKey<K>) {
        name.unpin();
    }

    #[inline]
    fn is_vacant(name: &IndexedKey<K>, chain: &Latched<'_, Self::Content>) -> bool {
        chain.newest().is_none() && chain.is_idle() && !name.is_pinned()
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
        if cell.name.is_ordered() {
            self.ordered.remove(&cell.name.key);
        }
        cell.name.set_retired();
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

impl<V: Value> Content for Option<V> {
    #[inline(always)]
    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

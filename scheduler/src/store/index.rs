//! Finding a key's cell: a hash index for point operations, and a [`ScanIndex`] for scans.
//!
//! A cell stays in the hash index while it has a value, a history, a reader or a pin. After that it
//! is *retired*, and the key's next use makes a new cell. A commit makes the chain forget its
//! readers, but that cannot retire the cell under one of them: the version that it read stays until
//! it has left the graph.
//!
//! The scan index is built by the first scan, unless the options ask for it from the start.

use std::any::TypeId;
use std::fmt::Debug;
use std::hash::Hash;
use std::ptr;
use std::sync::{Arc, OnceLock};

use crossbeam_utils::CachePadded;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::hot_cells::HotCells;
use super::indexed_key::{Flag, IndexedKey, Slot};
use super::key_cell::{KeyCell, Rows};
use super::lookup::Lookup;
use super::row::Row;
use super::scan_index::ScanIndex;
use super::scans::Scans;
use super::sharding::{shard_of, share_of};
use super::spelling::has_one_spelling;
use crate::hasher::KeyHasher;
use crate::mvcc::{Accesses, Cell, CellKind, Chain, Content, Data, Latched, Position, ShownWrite};
use crate::precedence::{Clock, Record, Stamp, drop_implied};
use crate::ranges::{Overlap, RangeStamps, Ranges, Span};
use crate::raw::{prefetch, prefetch_address};
use crate::sync::atomic::AtomicBool;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::tuning::{INDEX_SHARDS_PER_CORE, SPARSE};
use crate::wait::Latch;
use crate::{Key, MODELLED, Options, Value, cores};

/// Where the user may put a function that gives the bytes that a row owns.
pub(crate) type Weigher<K, V> = OnceLock<Box<dyn Fn(&K, &V) -> usize + Send + Sync>>;

type Shard<K, V> = CachePadded<Latch<HashTable<Arc<KeyCell<K, V>>>>>;

pub(crate) struct Index<K: Key, V: Value> {
    hasher: KeyHasher,
    /// The hash index. Its tables hold only pointers, so that more of a large index fits in the
    /// cache. A shard is latched before any of its cells.
    shards: Box<[Shard<K, V>]>,
    pub(super) for_scans: ScanIndex<K, V>,
    /// True if writes must add their cells to `for_scans`. A writer that reads `false` may skip
    /// that: its cell is in the hash index already, where `build_order` will find it.
    keeps_order: AtomicBool,
    /// True once `build_order` has added the cells that existed before the first scan.
    is_built: AtomicBool,
    /// Held by `build_order`, so that other scans wait for it.
    building: Latch<()>,
    pub(super) ranges: Ranges<K>,
    weigher: Arc<Weigher<K, V>>,
    /// True if equal keys of type `K` are known to be identical, so that
    /// [spellings](super::spelling) need no tracking.
    pub(super) has_one_spelling: bool,
}

impl<K: Key, V: Value> Index<K, V> {
    pub(crate) fn new(options: &Options, weigher: Arc<Weigher<K, V>>) -> Self {
        let shards = if MODELLED {
            2
        } else {
            INDEX_SHARDS_PER_CORE * cores::parallelism()
        };
        Self {
            hasher: KeyHasher::new(options),
            shards: (0..shards).map(|_| Shard::default()).collect(),
            for_scans: ScanIndex::new(),
            keeps_order: AtomicBool::new(options.ordered_index),
            is_built: AtomicBool::new(options.ordered_index),
            weigher,
            building: Latch::new(()),
            ranges: Ranges::new(),
            has_one_spelling: has_one_spelling::<K>(),
        }
    }

    /// The number of the key's shard, and its slot there.
    #[inline]
    fn place_of(&self, key: &(impl Hash + ?Sized)) -> (usize, Slot) {
        let hash = self.hasher.hash_one(key);
        (shard_of(hash, self.shards.len()), Slot(hash as u32))
    }

    #[inline]
    fn locate(&self, key: &(impl Hash + ?Sized)) -> (&Shard<K, V>, Slot) {
        let (shard, slot) = self.place_of(key);
        (&self.shards[shard], slot)
    }

    /// The key's cell, if it has one. Unless that has a value or is pinned, it may be retired at
    /// any moment.
    #[inline]
    pub(super) fn find(
        &self,
        key: &impl Lookup<K>,
        hot: &mut HotCells<K, V>,
    ) -> Option<Arc<KeyCell<K, V>>> {
        let (shard, slot) = self.locate(key);
        hot.find(
            key,
            slot,
            #[inline(always)]
            || Self::find_in(shard, slot, key),
        )
    }

    #[inline(always)]
    fn find_in(
        shard: &Shard<K, V>,
        slot: Slot,
        key: &impl Lookup<K>,
    ) -> Option<Arc<KeyCell<K, V>>> {
        let is_wanted = |cell: &Arc<KeyCell<K, V>>| {
            prefetch(cell);
            key.is(&cell.name.key)
        };
        let table = shard.lock();
        // Most keys are in the first bucket that is tried. Fetching its cell now overlaps that
        // cache miss with the one on the table's tags.
        if let Some(likely) = table.get_bucket(slot.0 as usize & (table.num_buckets() - 1)) {
            prefetch(likely);
        }
        table.find(slot.hash(), is_wanted).cloned()
    }

    /// Calls `visit` on the key's cell with its shard latched, so that the cell cannot be retired
    /// meanwhile. If the key has no cell this makes an empty one, which `visit` must pin.
    ///
    /// Returns the result of `visit`, and also `key` unless a new cell has taken it.
    pub(super) fn find_or_add<L: Lookup<K>, R>(
        &self,
        key: L,
        visit: impl FnOnce(&Arc<KeyCell<K, V>>) -> R,
    ) -> (R, Option<L>) {
        let (shard, slot) = self.locate(&key);
        let mut table = shard.lock();
        prefetch_bucket(&table, slot);
        let entry = table.entry(
            slot.hash(),
            |cell| key.is(&cell.name.key),
            |cell| cell.name.slot.hash(),
        );
        match entry {
            Entry::Occupied(found) => (visit(found.get()), Some(key)),
            Entry::Vacant(place) => {
                let (name, chain) = (
                    IndexedKey::new(key.into_key(), slot),
                    Chain::new(Row::new(None)),
                );
                (
                    visit(place.insert(Arc::new(Cell { name, chain })).get()),
                    None,
                )
            }
        }
    }

    /// Lets `change` replace the key of `cell` by an equal one, and returns whether it did. That is
    /// possible only if no version has a value, and only the caller and the hash index refer to the
    /// cell. `change` must not panic, because the cell is out of the table while it runs.
    pub(super) fn change_unshared(
        &self,
        cell: &mut Arc<KeyCell<K, V>>,
        change: impl FnOnce(&mut K),
    ) -> bool {
        let is_empty = |cell: &KeyCell<K, V>| {
            let chain = cell.chain.lock();
            chain.newest().is_absent() && !chain.has_older_value()
        };
        if Arc::strong_count(cell) != 2 || !is_empty(cell) {
            return false;
        }
        let mut table = self.locate(&cell.name.key).0.lock();
        let listed = table.find_entry(cell.name.slot.hash(), |other| Arc::ptr_eq(other, cell));
        let Ok(entry) = listed else { return false };
        let (reference, place) = entry.remove();
        drop(reference);
        // Another transaction may have inserted a row, and let go of the cell, since the first
        // look.
        let unshared = Arc::get_mut(cell).filter(|cell| is_empty(cell));
        let is_changed = unshared.map(|cell| change(&mut cell.name.key)).is_some();
        place.insert(Arc::clone(cell));
        is_changed
    }

    /// Sets the values of keys that no transaction can have used yet.
    pub(crate) fn load(&self, entries: impl Iterator<Item = (K, V)>) {
        // Latching each shard only once leaves no atomic operation between two rows, so their cache
        // misses overlap.
        let mut shards = Vec::from_iter(self.shards.iter().map(|shard| shard.lock()));
        let hash_of = |cell: &Arc<KeyCell<K, V>>| cell.name.slot.hash();
        // Growing a table takes a cache miss for each of its cells, so do that once, and first.
        for (number, shard) in shards.iter_mut().enumerate() {
            shard.reserve(
                share_of(entries.size_hint().0, number, self.shards.len()),
                hash_of,
            );
        }
        for (key, value) in entries {
            let ((shard, slot), mut row) = (self.place_of(&key), Row::Plain(value));
            match shards[shard].entry(slot.hash(), |cell| cell.name.key == key, hash_of) {
                Entry::Occupied(repeated) => {
                    if !self.has_one_spelling {
                        row.respell(Arc::new(key));
                    }
                    repeated.get().chain.load(row);
                }
                Entry::Vacant(place) => {
                    let (name, chain) = (IndexedKey::new(key, slot), Chain::new(row));
                    let cell = place.insert(Arc::new(Cell { name, chain })).into_mut();
                    if self.keeps_order.load(Relaxed) {
                        let _latched = cell.chain.lock();
                        self.for_scans.add(cell);
                    }
                }
            }
        }
    }

    /// All the cells, a shard at a time. A cell that is added during the walk may be left out.
    pub(super) fn cells(&self) -> impl Iterator<Item = Arc<KeyCell<K, V>>> {
        (self.shards.iter()).flat_map(|shard| Vec::from_iter(shard.lock().iter().cloned()))
    }

    /// Pins a cell and returns a reference to it. The caller holds the cell's latch, or its shard's
    /// as in [`Self::find_or_add`].
    #[inline]
    pub(super) fn pin(cell: &Arc<KeyCell<K, V>>) -> Arc<KeyCell<K, V>> {
        cell.name.pin();
        Arc::clone(cell)
    }

    /// Pins a cell that was found earlier, unless it has been retired since.
    pub(super) fn pin_again(cell: &Arc<KeyCell<K, V>>) -> Option<Arc<KeyCell<K, V>>> {
        let _latched = cell.chain.lock();
        (!cell.name.has(Flag::Retired)).then(|| Self::pin(cell))
    }

    /// Builds the scan index, unless that is done already. Point operations go on meanwhile.
    #[inline]
    pub(super) fn prepare_to_scan(&self, clock: &Clock) {
        if !self.is_built.load(Acquire) {
            self.build_order(clock);
        }
    }

    /// Tells writers to keep the scan index from now on, and then adds the cells that exist
    /// already.
    #[cold]
    fn build_order(&self, clock: &Clock) {
        let _building = self.building.lock();
        if self.is_built.load(Relaxed) {
            return;
        }
        self.keeps_order.store(true, Relaxed);
        let mut cells = Vec::new();
        for shard in &self.shards {
            cells.extend(shard.lock().iter().cloned());
        }
        // Add the cells in key order, so that each goes at the end of a leaf and moves no other.
        cells.sort_unstable_by(|a, b| a.name.key.cmp(&b.name.key));
        (cells.iter()).for_each(|cell| self.for_scans.place(clock, cell, &cell.chain.lock()));
        self.is_built.store(true, Release);
    }
}

/// Starts fetching the bucket that an insert is likely to fill, so that this cache miss overlaps
/// the one on the table's tags. hashbrown gives no address for an empty bucket, so this counts from
/// a full one, downwards as hashbrown lays them out. If that guess is wrong, only the hint is
/// wasted. Without it, appending a million rows runs at 0.89 of the rate.
#[inline(always)]
fn prefetch_bucket<T>(table: &HashTable<T>, slot: Slot) {
    if let Some(first) = table.iter_buckets().next()
        && let Some(full) = table.get_bucket(first)
    {
        let likely = slot.0 as usize & (table.num_buckets() - 1);
        prefetch_address(ptr::from_ref(full).wrapping_add(first).wrapping_sub(likely));
    }
}

impl<K: Key, V: Value> Data for Rows<K, V> {
    type Index = Index<K, V>;
    type Scans = Scans<K, V>;
    type Span = Span<K>;
    type RangeStamps = RangeStamps<K>;
    type Shortcuts = HotCells<K, V>;

    fn note_conflict(hot: &mut HotCells<K, V>) {
        hot.switch_on();
    }

    fn indexed_cells(index: &Index<K, V>) -> usize {
        index.shards.iter().map(|shard| shard.lock().len()).sum()
    }

    fn show<'w>(
        table: &'w str,
        name: &'w IndexedKey<K>,
        old: Option<&'w Row<K, V>>,
        new: &'w Row<K, V>,
    ) -> Option<ShownWrite<'w>> {
        let key_of = |row: &'w Row<K, V>| (!row.is_absent()).then(|| row.key(&name.key));
        let old_key = old.and_then(key_of);
        let key = key_of(new).or(old_key).unwrap_or(&name.key);
        Some(ShownWrite {
            table,
            types: TypeId::of::<(K, V)>(),
            key,
            value: new.value().map(|value| value as _),
            replaced_key: old_key
                .filter(|&old_key| !ptr::eq(old_key, key))
                .map(|key| key as _),
        })
    }

    fn scanners(
        index: &Index<K, V>,
        writer: &Record,
        cell: &Arc<KeyCell<K, V>>,
        overlap: Overlap,
    ) -> Vec<Arc<Record>> {
        if !index.keeps_order.load(Relaxed) {
            return Vec::new();
        }
        index.for_scans.add(cell);
        let reads = index
            .ranges
            .covering(&cell.name.key, writer, overlap)
            .into_iter();
        let mut readers = (reads.map(|read| read.reader))
            .filter(|reader| !reader.excludes_from_ranges(cell.name.address()))
            .collect();
        drop_implied(&mut readers);
        readers
    }

    #[inline]
    fn reindex(
        index: &Index<K, V>,
        clock: &Clock,
        cell: &Arc<KeyCell<K, V>>,
        chain: &Latched<'_, Row<K, V>>,
    ) {
        if index.keeps_order.load(Relaxed) {
            index.for_scans.place(clock, cell, chain);
        }
    }

    #[inline]
    fn weigh(
        index: &Index<K, V>,
        name: &IndexedKey<K>,
        _: &Latched<'_, Row<K, V>>,
        version: &Row<K, V>,
    ) -> usize {
        let weighed = index.weigher.get().zip(version.value());
        weighed.map_or(0, |(weigh, value)| weigh(&name.key, value))
    }

    /// The shard's latch is held throughout, so no new cell can be made for the key until this one
    /// has left the scan index.
    fn retire(index: &Index<K, V>, clock: &Clock, cell: &Arc<KeyCell<K, V>>) {
        let mut table = index.locate(&cell.name.key).0.lock();
        let chain = cell.chain.lock();
        let listed = table.find_entry(cell.name.slot.hash(), |other| Arc::ptr_eq(other, cell));
        let Some(entry) = listed.ok().filter(|_| Self::is_vacant(&cell.name, &chain)) else {
            return;
        };
        Self::reindex(index, clock, cell, &chain);
        cell.name.set(Flag::Retired);
        entry.remove();
        drop(chain);
        let room = 2 * table.len().max(SPARSE);
        if table.num_buckets() > SPARSE * room {
            table.shrink_to(room, |cell| cell.name.slot.hash());
        }
    }

    #[inline]
    fn release_scans(index: &Index<K, V>, scans: &mut Self::Scans) {
        scans.release(&index.ranges);
    }

    #[inline]
    fn release_passed(
        index: &Index<K, V>,
        record: &Record,
        scans: &mut Scans<K, V>,
        accesses: &Accesses<Self>,
        stamp: impl FnMut(Span<K>),
    ) {
        if !scans.ranges.is_empty() {
            scans.release_passed(&index.ranges, record, accesses, stamp);
        }
    }

    fn stamp_range(
        stamps: &mut RangeStamps<K>,
        span: Span<K>,
        stamp: Stamp,
        clock: &Clock,
    ) -> usize {
        stamps.add(span, stamp, clock)
    }

    #[inline(always)]
    fn note_write(scans: &mut Scans<K, V>, position: Position) {
        scans.note_write(position);
    }

    fn scan_stamp(stamps: &RangeStamps<K>, name: &IndexedKey<K>) -> Stamp {
        stamps.at(&name.key)
    }

    fn clear_range_stamps(stamps: &mut RangeStamps<K>) {
        stamps.clear();
    }

    fn name_written_into(scans: &Scans<K, V>, visit: &mut dyn FnMut(&(dyn Debug + Sync))) {
        scans.ranges.name_written_into(visit);
    }

    fn close_scans(index: &Index<K, V>, scans: &mut Self::Scans) {
        scans.ranges.close(&index.ranges);
    }

    fn take_scans(scans: &mut Self::Scans) -> (Self::Scans, usize) {
        let mut retained = Scans::default();
        retained.ranges = scans.ranges.take();
        let bytes = retained.ranges.bytes();
        (retained, bytes)
    }
}

//! The tables and keys whose last write the sink does not have yet.
//!
//! A reader waits only for the commits that wrote what it read. A row cannot carry its commit's
//! number, because a deleted row leaves no trace. So each commit lists what it wrote here, from its
//! commit point until it is safe. The queue is bounded, and so is this.

use std::hash::Hash;

use hashbrown::HashTable;

use crate::Options;
use crate::hasher::KeyHasher;
use crate::mvcc::{CommitNumber, ShownWrite};
use crate::tuning::{PENDING_SHARDS, SPARSE};
use crate::wait::{Latch, LatchGuard};

/// The hash of what a read depends on: one key of a table, or for a scan the whole table. If two
/// have the same hash, a reader only waits longer than it had to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Item(u64);

type Shard = HashTable<(Item, CommitNumber)>;

pub(super) struct PendingWrites {
    hasher: KeyHasher,
    shards: Box<[Latch<Shard>]>,
}

impl PendingWrites {
    pub(super) fn new(options: &Options) -> Self {
        Self {
            hasher: KeyHasher::new(options),
            shards: (0..PENDING_SHARDS).map(|_| Latch::default()).collect(),
        }
    }

    pub(super) fn table_item(&self, name: &str) -> Item {
        Item(self.hasher.hash_one(name))
    }

    /// The key may be in any borrowed form.
    #[inline]
    pub(super) fn key_item(&self, table: Item, key: &(impl Hash + ?Sized)) -> Item {
        Item(self.hasher.hash_one(&(table.0, key)))
    }

    /// Adds to `items` the keys of `writes`, and their tables.
    pub(super) fn list_items(&self, writes: &[ShownWrite<'_>], items: &mut Vec<Item>) {
        for of_one_table in writes.chunk_by(|a, b| a.table == b.table) {
            let table = self.table_item(of_one_table[0].table);
            let keys = of_one_table.iter().map(|write| write.key);
            items.extend(keys.map(|key| Item(key.hash_after(table.0, &self.hasher))));
            items.push(table);
        }
    }

    /// A shard's own table uses the lowest and the highest bits.
    fn shard(&self, item: Item) -> LatchGuard<'_, Shard> {
        self.shards[(item.0 >> 32) as usize % PENDING_SHARDS].lock()
    }

    /// Commits must be added in the order of their numbers.
    pub(super) fn add(&self, items: &[Item], number: CommitNumber) {
        for &item in items {
            (self.shard(item))
                .entry(item.0, |(other, _)| *other == item, |(other, _)| other.0)
                .insert((item, number));
        }
    }

    /// Forgets each of the `items` whose last write is no later than `safe`.
    pub(super) fn remove(&self, items: &[Item], safe: CommitNumber) {
        for &item in items {
            let mut shard = self.shard(item);
            let is_safe = |&(other, number): &_| other == item && number <= safe;
            if let Ok(entry) = shard.find_entry(item.0, is_safe) {
                entry.remove();
            }
            if shard.len() * SPARSE < shard.capacity() {
                shard.shrink_to_fit(|(other, _)| other.0);
            }
        }
    }

    /// The last commit that wrote `item`, unless that is safe.
    pub(super) fn last_write(&self, item: Item) -> Option<CommitNumber> {
        let shard = self.shard(item);
        let entry = shard.find(item.0, |(other, _)| *other == item);
        entry.map(|&(_, number)| number)
    }
}

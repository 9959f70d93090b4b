//! What the sets cost, in calls to their entries.

use std::cell::Cell;
use std::cmp::Ordering;

use super::{Entry, Set, Table};
use crate::reclaim::pin;

thread_local! {
    /// Comparisons of keys, on this thread.
    static COMPARISONS: Cell<u32> = const { Cell::new(0) };
    /// Requests for an entry's hash, on this thread: one in a removal, and two in each copy.
    static HASHES: Cell<u32> = const { Cell::new(0) };
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Number(u32);

impl Ord for Number {
    fn cmp(&self, other: &Self) -> Ordering {
        COMPARISONS.set(COMPARISONS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Number {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

struct Counted {
    key: Number,
    hash: u32,
}

impl Entry for Counted {
    type Key = Number;

    fn key(&self) -> &Number {
        &self.key
    }

    fn hash(&self) -> u32 {
        HASHES.set(HASHES.get() + 1);
        self.hash
    }
}

fn add(set: &impl Set<Counted>, number: u32, hash: u32) {
    set.insert(Number(number), hash, |key| Counted { key, hash }, &pin());
}

fn remove(set: &impl Set<Counted>, number: u32, hash: u32) {
    let guard = &pin();
    set.unlink(set.find(&Number(number), hash, guard).unwrap(), guard);
}

/// Neighbouring buckets hold everything, so a sample finds the table either crowded or empty.
#[test]
fn a_poor_hash_does_not_make_a_table_copy_itself_again_and_again() {
    const ENTRIES: u32 = 4096;
    let hash = |number: u32| number % 16;
    let table = Table::new();

    (0..ENTRIES).for_each(|number| add(&table, number, hash(number)));
    let growing = HASHES.take();

    // On the border between two sizes, and with a hash whose sample is empty.
    for _ in 0..100 {
        let extra = ENTRIES..ENTRIES + 6;
        extra.clone().for_each(|number| add(&table, number, 0));
        extra.for_each(|number| remove(&table, number, 0));
        remove(&table, 15, hash(15));
        add(&table, 15, hash(15));
    }
    let hovering = HASHES.take();

    (0..ENTRIES).for_each(|number| remove(&table, number, hash(number)));
    let shrinking = HASHES.take();

    let calls = [growing, hovering, shrinking];
    assert!(calls.iter().all(|&calls| calls < 5 * ENTRIES), "{calls:?}");
}

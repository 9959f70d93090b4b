//! What the sets cost, in calls to their entries, and the removal of many nodes at once.

use std::cell::Cell;
use std::cmp::Ordering;
use std::thread;

use super::{Entry, HandOverHandList, LazyList, LockFreeList, Member, SerialList, Set, Table};
use crate::reclaim::{Guard, pin};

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

fn members<'g, S: Set<Counted>>(
    set: &'g S,
    wanted: impl Fn(u32) -> bool,
    guard: &'g Guard,
) -> Vec<Member<'g, Counted, S>> {
    let mut members = Vec::new();
    set.for_each(guard, |node| {
        members.extend(wanted(node.key.0).then_some(node))
    });
    members
}

fn numbers(set: &impl Set<Counted>) -> Vec<u32> {
    let guard = &pin();
    let all = members(set, |_| true, guard);
    all.iter().map(|node| node.key.0).collect()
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

/// Runs of hashes that share their high bits, as a fast hasher can make of neighbouring keys.
#[test]
fn an_emptied_table_shrinks_whatever_its_hashes_have_in_common() {
    const ENTRIES: u32 = 30_000;
    for high_bits in [0, 1 << 31, 0xfff0_0000] {
        let table = Table::new();
        (0..ENTRIES).for_each(|number| add(&table, number, high_bits | number));
        let full = table.buckets(&pin());
        (0..ENTRIES).for_each(|number| remove(&table, number, high_bits | number));
        let emptied = table.buckets(&pin());
        assert!(emptied < full / 4, "{full} buckets fell only to {emptied}");
    }
}

#[test]
fn a_list_unlinks_many_nodes_in_one_walk() {
    const ENTRIES: u32 = 1000;

    fn comparisons<S: Set<Counted>>(unlink: fn(&S, &[Member<'_, Counted, S>], &Guard)) -> u32 {
        let (list, guard) = (S::new(), &pin());
        (0..ENTRIES).rev().for_each(|number| add(&list, number, 0));
        let odd = members(&list, |number| number % 2 == 1, guard);
        // One has gone already, and another node has the key of a second.
        remove(&list, 1, 0);
        remove(&list, 3, 0);
        add(&list, 3, 0);

        COMPARISONS.set(0);
        unlink(&list, &odd, guard);
        let kept = (0..ENTRIES).filter(|&number| number % 2 == 0 || number == 3);
        assert_eq!(numbers(&list), Vec::from_iter(kept));
        COMPARISONS.get()
    }

    fn check<S: Set<Counted>>() {
        let together = comparisons(S::unlink_all);
        assert!(together <= 2 * ENTRIES, "{together}");
        let singly = comparisons::<S>(|list, nodes, guard| {
            nodes.iter().for_each(|&node| list.unlink(node, guard));
        });
        assert!(singly > 100 * ENTRIES, "{singly}");
    }

    check::<SerialList<_>>();
    check::<HandOverHandList<_>>();
    check::<LazyList<_>>();
    check::<LockFreeList<_>>();
}

/// Each thread's walk goes on from nodes that the others are removing.
#[test]
fn racing_walks_unlink_their_own_nodes_and_no_others() {
    fn check<S: Set<Counted>>() {
        let list = S::new();
        let work = |class| {
            let own = || (0..40).map(move |step| 4 * step + class);
            for _ in 0..300 {
                let guard = &pin();
                own().for_each(|number| add(&list, number, 0));
                let nodes = members(&list, |number| number % 4 == class, guard);
                assert!(nodes.iter().map(|node| node.key.0).eq(own()));
                list.unlink_all(&nodes, guard);
                assert!(members(&list, |number| number % 4 == class, guard).is_empty());
            }
        };
        add(&list, 83, 0);
        thread::scope(|scope| (0..3).for_each(|class| drop(scope.spawn(move || work(class)))));
        assert_eq!(numbers(&list), [83]);
    }

    check::<HandOverHandList<_>>();
    check::<LazyList<_>>();
    check::<LockFreeList<_>>();
}

//! What an open transaction keeps follows the keys that others touch, and not the number of their commits.

use std::collections::VecDeque;

use sgt_harness::support::db::{Access, Calls};
use sgt_harness::support::front_end::FrontEnd;
use sgt_harness::support::{Key, merges};
use sgt_scheduler::{Error, Options, Stats, Store};

use crate::meter::{alone, bytes_in_use};
use crate::relay::Relay;

const KEYS: Key = 20;
const FEW: Key = 400;

/// The open transaction reads this key, and no pattern writes it.
const STALE: Key = 2 * KEYS;

/// The test harness allocates a little meanwhile. A leak of 16 bytes a commit is more.
const STRAY_BYTES: usize = 48 << 10;

type Pattern = fn(&mut dyn Access, Key) -> Result<(), Error>;

/// Keys below `KEYS` are present, and the next `KEYS` absent.
const PATTERNS: [(&str, Pattern); 8] = [
    ("blind writes", |txn, n| txn.set(n % KEYS, Some(1))),
    ("transfers", |txn, n| {
        (txn.add(2 * n % KEYS, -1)).and(txn.add((2 * n + 1) % KEYS, 1))
    }),
    ("claims", |txn, n| {
        (txn.claim(n % KEYS)).and_then(|old| txn.set(n % KEYS, old))
    }),
    ("merges", |txn, n| txn.merge(n % KEYS, 1)),
    ("reads", |txn, n| txn.get(n % KEYS).map(drop)),
    ("absent keys", |txn, n| txn.get(KEYS + n % KEYS).map(drop)),
    ("inserts and deletes", |txn, n| {
        txn.set(KEYS + n % KEYS, (n / KEYS).is_multiple_of(2).then_some(1))
    }),
    ("scans", |txn, _| txn.rows().map(drop)),
];

/// Runs `FEW` commits, and then nine times as many.
#[track_caller]
fn assert_flat(name: &str, mut commit: impl FnMut(Key), stats: impl Fn() -> Stats) {
    let [few, many] = [0..FEW, FEW..10 * FEW].map(|commits| {
        commits.for_each(&mut commit);
        (stats(), bytes_in_use())
    });
    let sizes = |stats: Stats| (stats.vertices, stats.edges, stats.retained_bytes);
    assert_eq!(sizes(few.0), sizes(many.0), "{name}: the graph grew");
    assert!(many.1 < few.1 + STRAY_BYTES, "{name}: memory grew");
    assert_eq!(many.0.retained, 1, "{name}");
}

/// Each commit is one of `clients` open transactions, which are begun and ended in turn.
fn assert_flat_on(front_end: FrontEnd, (name, pattern): (&str, Pattern), clients: usize) {
    let rows = (0..KEYS).chain([STALE]).map(|key| (key, 0)).collect();
    let db = front_end.open(Options::new(), STALE + 1, &rows);
    let begin = || db.begin(Calls::ReturnAtOnce);
    let mut slow = begin();
    slow.get(STALE).unwrap();
    db.run(&mut |txn| txn.add(STALE, 1)).unwrap();
    let mut open = VecDeque::from_iter((1..clients).map(|_| begin()));
    let commit = |n| {
        open.push_back(begin());
        let mut txn = open.pop_front().unwrap();
        pattern(&mut *txn, n).and(txn.commit()).unwrap();
        drop(merges::take_applied());
    };
    let name = format!("{front_end:?}, {name}, {clients} clients");
    assert_flat(&name, commit, || db.stats());
    drop(open);
    slow.commit().unwrap();
    let stats = db.stats();
    assert_eq!((stats.vertices, stats.retained_bytes), (0, 0), "{name}");
}

#[test]
fn ten_times_the_commits_keep_no_more() {
    let _alone = alone();
    for &front_end in FrontEnd::ALL.iter().chain(&[FrontEnd::Tables]) {
        let is_offered = |&(name, _): &_| name != "merges" || front_end != FrontEnd::Scheduler;
        for pattern in PATTERNS.into_iter().filter(is_offered) {
            for clients in [1, 4] {
                assert_flat_on(front_end, pattern, clients);
            }
        }
    }
}

#[test]
#[should_panic = "the graph grew"]
fn commits_that_are_retained_are_caught() {
    let _alone = alone();
    let store = Store::new();
    let (mut slow, mut relay) = (store.begin(), Relay::new(&store));
    slow.get(&0).unwrap();
    assert_flat("a relay", |n| relay.put(0, n), || store.stats());
}

//! The peak of memory while a table is opened. It is the only test in its process, because it counts all allocations.

use std::alloc::System;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use sgt_durable::Database;
use sgt_scheduler::Value;
use stats_alloc::{INSTRUMENTED_SYSTEM, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

static PEAK: AtomicUsize = AtomicUsize::new(0);
static DECODED: AtomicUsize = AtomicUsize::new(0);

fn in_use() -> usize {
    let stats = ALLOCATOR.stats();
    stats
        .bytes_allocated
        .saturating_sub(stats.bytes_deallocated)
}

/// It notes the memory in use whenever it is decoded or hashed, which covers both halves of opening a table.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Probe(usize);

impl<'de> Deserialize<'de> for Probe {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        DECODED.fetch_add(1, Relaxed);
        PEAK.fetch_max(in_use(), Relaxed);
        usize::deserialize(deserializer).map(Self)
    }
}

impl std::hash::Hash for Probe {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        PEAK.fetch_max(in_use(), Relaxed);
        self.0.hash(state);
    }
}

/// The bytes by which the peak of opening a table exceeds what the open table takes.
fn excess<V: Value + Serialize + DeserializeOwned>(rows: usize, value: V) -> usize {
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(folder.path().join("db")).unwrap();
    let db = open();
    let table = db.table("rows").unwrap();
    db.run(|txn| (0..rows).try_for_each(|key| table.put(txn, Probe(key), value.clone())))
        .unwrap();
    drop(db);
    let db = open();
    PEAK.store(0, Relaxed);
    DECODED.store(0, Relaxed);
    thread::scope(|scope| {
        for _ in 0..16 {
            scope.spawn(|| db.table::<Probe, V>("rows").unwrap());
        }
    });
    assert_eq!(DECODED.load(Relaxed), rows);
    PEAK.load(Relaxed).saturating_sub(in_use())
}

/// It takes 8 kB in a row, and almost none in the file.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Inline(Option<[[u64; 32]; 32]>);

#[test]
fn opening_a_table_takes_about_one_copy_of_it_however_many_threads_ask() {
    let cores = thread::available_parallelism().unwrap().get();
    let of_large_rows = excess(100, "x".repeat(600_000));
    assert!(of_large_rows < (3 + 3 * cores) << 20, "{of_large_rows}");
    let of_inline_rows = excess(10_000, Inline::default());
    assert!(of_inline_rows < (14 + cores) << 20, "{of_inline_rows}");
}

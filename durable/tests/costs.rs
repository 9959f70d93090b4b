//! What commits write to the disk, with N rows and with 10N.

#[allow(dead_code, reason = "these tests only count")]
#[path = "durable/disk.rs"]
mod disk;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use redb::{ReadableDatabase, ReadableTableMetadata, StorageBackend, TableDefinition};

use disk::Disk;

struct Costs {
    /// The bytes that each commit wrote.
    written: Vec<usize>,
    /// The most that the journal held, as a share of the file.
    journal_share: f64,
}

/// Each commit overwrites 50 random rows, as a batch of many committers does. They go on until the
/// journal has been folded at least twice.
fn overwrite(rows: u32) -> Costs {
    let (disk, mut rng) = (Disk::default(), SmallRng::seed_from_u64(1));
    let db = disk.open().unwrap();
    let table = db.table::<u32, String>("rows").unwrap();
    let put = |txn: &mut _, key| table.put(txn, key, "x".repeat(100));
    db.run(|txn| (0..rows).try_for_each(|key| put(txn, key)))
        .unwrap();
    let (mut written, mut journal_share) = (Vec::new(), 0.0_f64);
    let commits = rows / 100;
    for number in 0..commits {
        let before = disk.traffic().1;
        db.run(|txn| (0..50).try_for_each(|_| put(txn, rng.random_range(0..rows))))
            .unwrap();
        written.push(disk.traffic().1 - before);
        if number % (commits / 10) == 0 {
            journal_share = journal_share.max(journal_bytes(&disk) / disk.len().unwrap() as f64);
        }
    }
    Costs {
        written,
        journal_share,
    }
}

fn journal_bytes(disk: &Disk) -> f64 {
    let redb = redb::Builder::new().create_with_backend(Disk::holding(disk.bytes()));
    let txn = redb.as_ref().unwrap().begin_read().unwrap();
    let journal = txn.open_table(TableDefinition::<u64, &[u8]>::new("sgt.journal"));
    journal.unwrap().stats().unwrap().stored_bytes() as f64
}

#[test]
fn a_commit_writes_as_much_to_a_table_of_ten_times_the_rows_and_no_commit_pays_for_a_whole_fold() {
    let [small, large] = [15_000, 150_000].map(overwrite);
    let mean = |costs: &Costs| costs.written.iter().sum::<usize>() / costs.written.len();
    let most = |costs: &Costs| *costs.written.iter().max().unwrap();
    let figures = [mean(&small), mean(&large), most(&small), most(&large)];
    println!(
        "{figures:?} {} {}",
        small.journal_share, large.journal_share
    );
    // Without the journal, each row would write a page of 4 KB, and more for its path.
    assert!(
        mean(&large) < mean(&small) * 3 / 2 && mean(&large) < 50 * 2048,
        "{figures:?}"
    );
    assert!(
        most(&large) < 2 * most(&small) && most(&large) < 2 << 20,
        "{figures:?}"
    );
    assert!(large.journal_share < 1.5 / 8.0, "{}", large.journal_share);
}

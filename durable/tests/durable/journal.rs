//! The journal and its folds, against a map.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use redb::{ReadableDatabase, ReadableTableMetadata, TableDefinition};
use sgt_durable::Error;

use crate::disk::Disk;
use crate::state::{NAMES, State, Writes, cause, commit, open_read_only, puts};

const JOURNAL: TableDefinition<'_, u64, &[u8]> = TableDefinition::new("sgt.journal");

fn redb_on(disk: &Disk) -> redb::Database {
    (redb::Builder::new().create_with_backend(disk.clone())).unwrap()
}

/// How many batches the journal has.
pub(crate) fn batches(disk: &Disk) -> u64 {
    let redb = redb_on(&Disk::holding(disk.bytes()));
    let journal = redb.begin_read().unwrap().open_table(JOURNAL);
    journal.map_or(0, |journal| journal.len().unwrap())
}

/// Most commits go to the journal, and a few are large enough to pass it by.
fn random_writes(rng: &mut SmallRng, number: usize) -> Writes {
    let count = match rng.random_range(0..40) {
        0 => 400,
        _ => rng.random_range(1..40),
    };
    let write = |_| {
        let table = rng.random_range(0..NAMES.len());
        // The last table is so small that it is often empty.
        let key = rng.random_range(0..[600, 60, 1][table]);
        let value = format!("{number} {}", "x".repeat(rng.random_range(0..2500)));
        (NAMES[table], key, rng.random_bool(0.7).then_some(value))
    };
    (0..count).map(write).collect()
}

#[test]
fn a_crash_or_a_backup_after_any_commit_has_exactly_the_commits_so_far() {
    let (mut rng, mut disk) = (SmallRng::seed_from_u64(1), Disk::default());
    let (mut db, mut state, mut lengths) = (disk.open().unwrap(), State::default(), Vec::new());
    for number in 0..120 {
        let writes = random_writes(&mut rng, number);
        commit(&db, &writes).unwrap();
        state.apply(&writes);
        let crashed = disk.after_restart(|| false);
        assert!(State::on(&crashed) == state, "after {number}");
        lengths.push(batches(&crashed));
        if number % 10 == 0 {
            let backup = Disk::default();
            db.backup_to_backend(backup.clone()).unwrap();
            assert!(State::on(&backup) == state && batches(&backup) == 0);
        }
        if number % 50 == 49 {
            (db, disk) = (crashed.open().unwrap(), crashed);
            assert_eq!(batches(&disk), 0, "opening folds the journal");
        }
    }
    let folds = lengths
        .windows(2)
        .filter(|pair| 1 < pair[1] && pair[1] < pair[0]);
    assert!(folds.count() > 3, "{lengths:?}");
    db.close().unwrap();
    assert!(State::on(&disk) == state && batches(&disk) == 0);
}

#[test]
fn a_disk_with_no_room_for_the_fold_still_opens_and_is_folded_later() {
    let (disk, mut state) = (Disk::default(), State::default());
    let db = disk.open().unwrap();
    for number in 0..8 {
        let writes = puts("a", number * 40..number * 40 + 40, 0);
        commit(&db, &writes).unwrap();
        state.apply(&writes);
    }
    disk.set_free_space(0);
    assert!(matches!(cause(&db.close()), Error::Io(_)));
    let db = disk.open().unwrap();
    assert!(batches(&disk) > 0);
    disk.set_free_space(1 << 30);
    db.rename_table("a", "b").unwrap();
    state.rows = (state
        .rows
        .into_iter()
        .map(|((_, key), value)| (("b", key), value)))
    .collect();
    assert!(State::of(&db) == state && State::on(&disk) == state);
}

#[test]
fn a_malformed_journal_is_damage() {
    let cut_short = &b"\x61a\x41\x01\x45ab"[..];
    for batch in [cut_short, b"\x41\x01\xf6", b"\x61a\x41\x01", b"\x07"] {
        let disk = Disk::default();
        drop(disk.open().unwrap());
        let redb = redb_on(&disk);
        let txn = redb.begin_write().unwrap();
        txn.open_table(JOURNAL).unwrap().insert(0, batch).unwrap();
        txn.commit().unwrap();
        drop(redb);
        let before = disk.bytes();
        for outcome in [disk.open(), open_read_only(&disk)] {
            assert!(matches!(cause(&outcome), Error::Damaged { .. }));
        }
        assert!(disk.bytes() == before);
    }
}

/// It was copied while it was open. Its tables have rows that its journal replaces and deletes.
#[test]
fn the_sample_with_a_journal_opens_whole() {
    let disk = Disk::holding(include_bytes!("../format-2-journal.sgt").to_vec());
    assert_eq!(batches(&disk), 3);
    for db in [open_read_only(&disk).unwrap(), disk.open().unwrap()] {
        assert_eq!(db.table_names().unwrap(), ["files", "names"]);
        assert_eq!(db.migrate("names", 3, |(): (), (): ()| ((), ())), Ok(false));
        let (txn, names) = (&mut db.begin(), db.table::<u32, String>("names").unwrap());
        let expected = [(1, "kept"), (2, "replaced"), (4, "added")];
        let expected = expected.map(|(key, name)| Ok((key, name.to_owned())));
        assert_eq!(Vec::from_iter(names.scan(txn, ..)), expected);
        let files = db.table::<String, Vec<u8>>("files").unwrap();
        assert_eq!(files.get(txn, "logo"), Ok(Some(vec![0, 24, 255])));
    }
}

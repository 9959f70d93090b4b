//! A failure and a power cut at every write and sync of a fold, and of each operation on a file.

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_durable::Database;
use sgt_scheduler::Error;

use crate::disk::{Disk, Fault};
use crate::journal::batches;
use crate::state::{Outcome, State, cause, commit, puts};

/// Has each call of `work` to the disk fail in turn, in both ways. `work` is given a copy of
/// `start` and a closure that arms the fault. After it, every way that the disk may restart goes to
/// `check`, with what `work` returned. Returns how many calls there were.
fn interrupt_everywhere<T>(
    start: &Disk,
    work: impl Fn(&Disk, &dyn Fn()) -> T,
    check: impl Fn(&T, &Disk) -> bool,
) -> Result<usize, String> {
    for calls in 0.. {
        let mut rng = SmallRng::seed_from_u64(calls as u64);
        for fault in [Fault::Full, Fault::PowerCut] {
            let disk = Disk::holding(start.bytes());
            let outcome = work(&disk, &|| disk.fail_after(calls, fault));
            for chance in [0.0, 0.5, 1.0] {
                if !check(&outcome, &disk.after_restart(|| rng.random_bool(chance))) {
                    return Err(format!("{fault:?} after {calls} calls, keeping {chance}"));
                }
            }
            if !disk.has_failed() {
                return Ok(calls);
            }
        }
    }
    unreachable!()
}

/// A closed file. Its table `a` has 30 rows and version 1, and `b` once had many more than its 3.
fn closed_file() -> (Disk, State) {
    let disk = Disk::default();
    let db = disk.open().unwrap();
    db.migrate("a", 1, |(): (), (): ()| ((), ())).unwrap();
    commit(&db, &puts("b", 0..250, 0)).unwrap();
    commit(&db, &puts("a", 0..30, 0)).unwrap();
    commit(&db, &Vec::from_iter((3..250).map(|key| ("b", key, None)))).unwrap();
    db.close().unwrap();
    let state = State::on(&disk);
    (disk, state)
}

/// Checks that `operation` leaves the state of [`closed_file`] or what `change` makes of it, and
/// the second if it succeeds.
fn is_atomic(
    operation: impl Fn(&Database) -> Outcome,
    change: impl FnOnce(&mut State),
) -> Result<usize, String> {
    let (start, old) = closed_file();
    let mut new = old.clone();
    change(&mut new);
    let work = |disk: &Disk, arm: &dyn Fn()| {
        let db = disk.open().unwrap();
        arm();
        let outcome = operation(&db);
        assert!(matches!(
            outcome,
            Ok(()) | Err(Error::InDoubt(_) | Error::Stopped(_))
        ));
        assert_eq!(db.stats().is_stopped, outcome.is_err());
        if outcome.is_err() {
            let (first, later) = (cause(&outcome), commit(&db, &puts("b", 0..1, 1)));
            assert_eq!(cause(&later).to_string(), first.to_string());
        }
        outcome
    };
    interrupt_everywhere(&start, work, |outcome, disk| {
        let found = State::on(disk);
        found == new || (found == old && outcome.is_err())
    })
}

fn rename_a_to_c(state: &mut State) {
    let renamed = |((name, key), value)| ((if name == "a" { "c" } else { name }, key), value);
    state.rows = state.rows.clone().into_iter().map(renamed).collect();
    state.versions = [1, 0, 1];
}

#[test]
fn a_rename_is_whole_or_not_at_all() {
    assert!(is_atomic(|db| db.rename_table("a", "c"), rename_a_to_c).unwrap() > 5);
}

#[test]
fn a_planted_rename_in_two_steps_is_caught() {
    let by_way_of_b = |db: &Database| {
        db.drop_table("b")?;
        db.rename_table("a", "c")
    };
    let change = |state: &mut State| {
        state.rows.retain(|(name, _), _| *name != "b");
        rename_a_to_c(state);
    };
    assert!(is_atomic(by_way_of_b, change).is_err());
}

#[test]
fn so_is_a_drop() {
    let change = |state: &mut State| {
        state.rows.retain(|(name, _), _| *name != "a");
    };
    assert!(is_atomic(|db| db.drop_table("a").map(drop), change).unwrap() > 5);
}

#[test]
fn so_is_a_migration() {
    let convert = |key: u32, value: String| (key + 7, value.to_uppercase());
    let change = |state: &mut State| {
        let converted = |((name, key), value)| match name {
            "a" => (("a", key + 7), convert(key, value).1),
            _ => ((name, key), value),
        };
        state.rows = state.rows.clone().into_iter().map(converted).collect();
        state.versions[0] = 2;
    };
    assert!(is_atomic(|db| db.migrate("a", 2, convert).map(drop), change).unwrap() > 5);
}

#[test]
fn a_compaction_changes_no_row() {
    assert!(is_atomic(Database::compact, |_| {}).unwrap() > 30);
}

/// The commits before the fault nearly fill the journal. Those after it begin a fold and see it
/// through, the largest passes the journal by, and closing folds the last.
#[test]
fn a_fold_beside_commits_loses_nothing_acknowledged() {
    const BEFORE: usize = 4;
    let sizes = [110, 110, 110, 110, 60, 60, 60, 60, 60, 240, 5];
    let commits = Vec::from_iter(sizes.into_iter().enumerate().map(|(number, size)| {
        let first = number as u32 * 3;
        // Few rows stay, so that few pages are written.
        let mut writes = Vec::from_iter((first..first + size).map(|key| ("b", key, None)));
        writes.extend(puts("a", first..first + 6, number));
        writes.push((
            "c",
            0,
            Some(format!("{number} {}", "z".repeat(size as usize * 450))),
        ));
        writes
    }));
    let (start, mut state) = closed_file();
    let mut states = vec![state.clone()];
    for writes in &commits {
        state.apply(writes);
        states.push(state.clone());
    }
    let work = |disk: &Disk, arm: &dyn Fn()| {
        let db = disk.open().unwrap();
        (commits[..BEFORE].iter()).for_each(|writes| commit(&db, writes).unwrap());
        arm();
        let later = commits[BEFORE..].iter();
        let acknowledged = BEFORE
            + later
                .take_while(|writes| commit(&db, writes).is_ok())
                .count();
        assert_eq!(db.close().is_err(), disk.has_failed());
        acknowledged
    };
    let check = |&acknowledged: &usize, disk: &Disk| {
        let found = State::on(disk);
        states[acknowledged..]
            .iter()
            .take(2)
            .any(|state| *state == found)
    };
    assert!(interrupt_everywhere(&start, work, check).unwrap() > 60);

    let disk = Disk::holding(start.bytes());
    let db = disk.open().unwrap();
    let length_after = |writes| commit(&db, writes).map(|()| batches(&disk)).unwrap();
    let lengths = Vec::from_iter(commits.iter().map(length_after));
    assert!(
        lengths[8] < 9 && lengths[8] > 0 && lengths[9] == 0,
        "no fold: {lengths:?}"
    );
}

#[test]
fn nor_does_the_fold_after_a_crash() {
    let (disk, _) = closed_file();
    let db = disk.open().unwrap();
    (0..3).for_each(|number| commit(&db, &puts("a", 20..60 + number, number as usize)).unwrap());
    commit(&db, &vec![("b", 0, None), ("a", 21, None)]).unwrap();
    let (crashed, state) = (disk.after_restart(|| false), State::of(&db));
    let work = |disk: &Disk, arm: &dyn Fn()| {
        arm();
        drop(disk.open());
    };
    let calls = interrupt_everywhere(&crashed, work, |(), disk| State::on(disk) == state);
    assert!(calls.unwrap() > 20);
}

#[test]
fn the_first_commit_to_a_file_of_format_1_loses_no_row() {
    let start = Disk::holding(include_bytes!("../format-1.sgt").to_vec());
    let names = |db: &Database| db.table::<String, u64>("names").unwrap();
    let work = |disk: &Disk, arm: &dyn Fn()| {
        let db = disk.open().unwrap();
        arm();
        db.put(&names(&db), "name 7".to_owned(), 70)
    };
    let check = |outcome: &Outcome, disk: &Disk| {
        let has_journal = batches(disk) > 0;
        let format = crate::files::format_of(disk.bytes());
        let db = disk.open().unwrap();
        let sum = |txn: &mut _| {
            names(&db)
                .scan(txn, ..)
                .map(|row| Ok(row?.1))
                .sum::<Outcome<u64>>()
        };
        let (sum, old_sum) = (db.run_read_only(sum).unwrap(), (0..300).sum::<u64>());
        let is_old = sum == old_sum && outcome.is_err() && format == 1 && !has_journal;
        (is_old || (sum == old_sum + 63 && format == 2)) && db.table_names().unwrap().len() == 2
    };
    assert!(interrupt_everywhere(&start, work, check).unwrap() > 10);
}

/// Here the failing disk is the backup's. Only a copy that has succeeded is given its name.
#[test]
fn a_backup_is_whole_on_the_disk_when_it_succeeds_and_is_never_a_smaller_database() {
    let (source, _) = closed_file();
    let db = source.open().unwrap();
    commit(&db, &puts("c", 0..5, 1)).unwrap();
    let state = State::of(&db);
    let work = |disk: &Disk, arm: &dyn Fn()| {
        arm();
        db.backup_to_backend(disk.clone())
    };
    let check = |outcome: &Outcome, disk: &Disk| match crate::state::open_read_only(disk) {
        Ok(backup) => State::of(&backup) == state,
        Err(_) => outcome.is_err(),
    };
    assert!(interrupt_everywhere(&Disk::default(), work, check).unwrap() > 10);
    assert_eq!(commit(&db, &puts("c", 5..6, 2)), Ok(()));
}

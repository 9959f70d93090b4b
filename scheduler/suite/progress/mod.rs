//! Nobody starves, and nobody waits for work on other keys. These tests count attempts, waits and
//! context switches, and never time anything.

mod attempts;
mod bystanders;
mod crowds;
mod nesting;
mod priority;
mod starvation;

use sgt_scheduler::Attempts;

use crate::support::Key;
use crate::support::db::{Access, Body, Calls, Db, Txn};
use crate::support::threads::in_parallel;

/// The failures after which a transaction has priority.
const STARVING: usize = 12;

/// Two attempts with priority, and a few for priority that lapses on a loaded machine.
const MOST_ATTEMPTS: usize = STARVING + 6;

/// Runs `body` through the retry helper, and counts its attempts, which must be few.
#[track_caller]
fn attempts_of(db: &dyn Db, body: &mut Body<'_>) -> usize {
    let mut attempts = 0;
    let mut counted = |txn: &mut dyn Access| {
        attempts += 1;
        assert!(attempts <= MOST_ATTEMPTS, "starved");
        body(txn)
    };
    db.run(&mut counted).unwrap();
    attempts
}

/// Commits a bare transaction's write from another thread, so that it is neither nested nor held back.
fn overwrite(db: &dyn Db, key: Key) {
    in_parallel(1, |_| {
        let mut rival = db.begin(Calls::Block);
        rival.add(key, 100).and_then(|()| rival.commit()).unwrap();
    });
}

/// Makes `txn` fail by a lost update of `key`.
fn lose(db: &dyn Db, mut txn: Box<dyn Txn>, key: Key) {
    txn.get(key).unwrap();
    overwrite(db, key);
    let outcome = txn.set(key, Some(0)).and_then(|()| txn.commit());
    assert!(outcome.unwrap_err().cycle().is_some());
}

/// Attempts that have earned priority with one long failure, and are expected to write `key`.
fn starved(db: &dyn Db, key: Key) -> Attempts {
    let mut attempts = Attempts::new();
    let mut txn = db.begin_attempt(&mut attempts, Calls::Block);
    txn.get(key).unwrap();
    overwrite(db, key);
    std::thread::sleep(std::time::Duration::from_millis(150));
    txn.set(key, None).and_then(|()| txn.commit()).unwrap_err();
    attempts
}

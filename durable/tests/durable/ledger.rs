//! A workload in which any state tells whether it is a prefix of whole commits.
//!
//! Each of two chains has a counter. Its commit `n` sets that to `n`, adds entry `n`, which notes the other
//! chain's counter, and deletes entry `n - KEPT`.

use sgt_durable::Database;
use sgt_scheduler::{Error, Table};

const KEPT: u64 = 3;

/// Each chain's counter.
pub(crate) type Progress = [u64; 2];

pub(crate) struct Ledger {
    pub(crate) db: Database,
    counters: Table<usize, u64>,
    entries: Table<(usize, u64), (u64, String)>,
}

pub(crate) fn furthest(a: Progress, b: Progress) -> Progress {
    [a[0].max(b[0]), a[1].max(b[1])]
}

impl Ledger {
    pub(crate) fn new(db: Database) -> Result<Self, Error> {
        let (counters, entries) = (db.table("counters")?, db.table("entries")?);
        Ok(Self {
            db,
            counters,
            entries,
        })
    }

    /// Commits once, and returns what it wrote and read.
    pub(crate) fn append(&self, chain: usize) -> Result<Progress, Error> {
        self.db.run(|txn| {
            let mut progress = [self.counters.get(txn, &(1 - chain))?.unwrap_or(0); 2];
            let number = self.counters.get_for_update(txn, &chain)?.unwrap_or(0) + 1;
            self.counters.put(txn, chain, number)?;
            // Wide enough for the entries to fill several pages.
            self.entries
                .put(txn, (chain, number), (progress[0], "x".repeat(1500)))?;
            self.entries
                .delete(txn, &(chain, number.wrapping_sub(KEPT)))?;
            progress[chain] = number;
            Ok(progress)
        })
    }

    pub(crate) fn read(&self) -> Result<Progress, Error> {
        let counter = |chain| Ok::<_, Error>(self.db.get(&self.counters, &chain)?.unwrap_or(0));
        Ok([counter(0)?, counter(1)?])
    }

    /// Says what is wrong, unless it holds a prefix with all that was `acknowledged`.
    pub(crate) fn check(&self, acknowledged: Progress) -> Result<Progress, String> {
        let progress = self.read().unwrap();
        for (chain, last) in progress.into_iter().enumerate() {
            let mut txn = self.db.begin_read_only();
            let entries = self.entries.scan(&mut txn, (chain, 0)..(chain + 1, 0));
            let entries = Vec::from_iter(
                entries
                    .map(Result::unwrap)
                    .map(|(key, value)| (key.1, value.0)),
            );
            if !entries
                .iter()
                .map(|entry| entry.0)
                .eq(last.saturating_sub(KEPT) + 1..=last)
            {
                return Err(format!("part of a commit: {entries:?} at {progress:?}"));
            }
            if entries.iter().any(|entry| entry.1 > progress[1 - chain]) {
                return Err(format!("no prefix: {entries:?} at {progress:?}"));
            }
        }
        match furthest(progress, acknowledged) == progress {
            true => Ok(progress),
            false => Err(format!(
                "lost: {acknowledged:?} was acknowledged, and {progress:?} is left"
            )),
        }
    }
}

#[test]
fn the_check_catches_each_kind_of_damage() {
    let damaged = |damage: fn(&Ledger) -> Result<(), Error>| {
        let ledger = Ledger::new(crate::disk::Disk::default().open().unwrap()).unwrap();
        let progress = [0, 1].map(|chain| ledger.append(chain).unwrap())[1];
        damage(&ledger).unwrap();
        ledger.check(progress)
    };
    assert_eq!(damaged(|_| Ok(())), Ok([1, 1]));
    let torn = damaged(|ledger| ledger.db.put(&ledger.counters, 0, 2));
    assert!(torn.unwrap_err().starts_with("part of a commit"));
    let reordered = damaged(|ledger| ledger.db.put(&ledger.entries, (1, 1), (2, String::new())));
    assert!(reordered.unwrap_err().starts_with("no prefix"));
}

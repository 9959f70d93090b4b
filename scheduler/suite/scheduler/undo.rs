//! A transaction that owns its undo.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use sgt_scheduler::scheduler::Undoable;
use sgt_scheduler::{Error, Scheduler};

use crate::support::assert_empty_graph;

#[derive(Default)]
struct Engine {
    scheduler: Scheduler<usize>,
    rows: Mutex<[u32; 2]>,
}

impl Engine {
    fn set<'e>(
        &'e self,
        txn: &mut Undoable<'e, usize>,
        key: usize,
        value: u32,
    ) -> Result<(), Error> {
        txn.try_write(&key)?;
        let old = std::mem::replace(&mut self.rows.lock().unwrap()[key], value);
        txn.on_abort(move || {
            let early = self.scheduler.begin().try_read(&key, || ());
            // The row stays wrong if its key was released first.
            if matches!(early, Err(Error::WouldBlock { .. })) {
                self.rows.lock().unwrap()[key] = old;
            }
        });
        Ok(())
    }

    /// A transaction that has written row 0 twice.
    fn writer(&self) -> Undoable<'_, usize> {
        let mut txn = self.scheduler.begin().undoable();
        self.set(&mut txn, 0, 1)
            .and(self.set(&mut txn, 0, 2))
            .unwrap();
        txn
    }

    fn settled_rows(&self) -> [u32; 2] {
        assert_empty_graph(self.scheduler.stats());
        assert_eq!(self.scheduler.tracked_keys(), 0);
        *self.rows.lock().unwrap()
    }
}

#[test]
fn every_exit_but_a_commit_undoes_before_the_keys_are_released() {
    let exits: [fn(&Engine); 6] = [
        |engine| drop(engine.writer()),
        |engine| engine.writer().abort(),
        |engine| drop(engine.writer().prepare().unwrap()),
        |engine| drop(engine.writer().commit_async()),
        |engine| {
            let fail = AssertUnwindSafe(|| engine.writer().read(&1, || panic!("planted")));
            assert!(catch_unwind(fail).is_err());
        },
        |engine| {
            let (mut txn, mut rival) = (engine.writer(), engine.scheduler.begin());
            rival.write(&1).unwrap();
            rival.try_write(&0).unwrap_err();
            assert!(engine.set(&mut txn, 1, 3).unwrap_err().is_retryable());
            assert!(txn.commit().unwrap_err().is_retryable());
        },
    ];
    for (number, exit) in exits.into_iter().enumerate() {
        let engine = Engine::default();
        exit(&engine);
        assert_eq!(engine.settled_rows(), [0, 0], "exit {number}");
    }
}

#[test]
fn every_commit_discards_the_undo() {
    let commits: [fn(Undoable<'_, usize>); 3] = [
        |txn| txn.commit().unwrap(),
        |mut txn| txn.prepare().unwrap().commit(),
        |txn| futures::executor::block_on(txn.commit_async()).unwrap(),
    ];
    for commit in commits {
        let engine = Engine::default();
        let mut txn = engine.writer();
        txn.on_abort(|| panic!("undone after a commit"));
        commit(txn);
        assert_eq!(engine.settled_rows(), [2, 0]);
    }
}

#[test]
fn a_failed_run_undoes_only_its_own_writes() {
    let engine = Engine::default();
    let run = |key, outcome: Result<(), Error>| {
        (engine.scheduler).run_undoable(|txn| engine.set(txn, key, 5).and(outcome.clone()))
    };
    assert_eq!(run(0, Ok(())), Ok(()));
    assert_eq!(run(1, Err(Error::Closed)), Err(Error::Closed));
    assert_eq!(engine.settled_rows(), [5, 0]);
}

#[test]
fn a_panic_in_one_undo_stops_no_other() {
    for body_panics in [false, true] {
        let engine = Engine::default();
        let panic = catch_unwind(AssertUnwindSafe(|| {
            let mut txn = engine.writer();
            txn.on_abort(|| panic!("second"));
            txn.on_abort(|| panic!("first"));
            assert!(!body_panics, "body");
        }));
        let expected = if body_panics { "body" } else { "first" };
        assert_eq!(panic.unwrap_err().downcast_ref(), Some(&expected));
        assert_eq!(engine.settled_rows(), [0, 0]);
    }
}

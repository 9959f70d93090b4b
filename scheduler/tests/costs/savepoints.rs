//! Savepoints and `or_else` keep only the values that a rollback could still restore.

use std::sync::Arc;

use sgt_scheduler::stm::{TVar, atomically};
use sgt_scheduler::store::{Savepoint, Transaction};
use sgt_scheduler::{Error, Store};

use crate::meter::{SLACK, alone, peak_of};

#[test]
fn rewriting_a_key_takes_no_memory_however_the_savepoints_go() {
    type Use = fn(&mut Transaction<u8, Arc<()>>, &mut Savepoint);
    let _alone = alone();
    let uses: [Use; 5] = [
        |_, _| {},
        |txn, _| drop(txn.savepoint()),
        |txn, held| *held = txn.savepoint(),
        |txn, held| txn.rollback_to(held).unwrap(),
        |txn, _| {
            let savepoint = txn.savepoint();
            txn.release_savepoint(savepoint).unwrap();
        },
    ];
    for before_each_write in uses {
        let (mut txn, token) = (Store::new().begin(), Arc::new(()));
        txn.put(0, Arc::clone(&token)).unwrap();
        assert_eq!(txn.scan(..).count(), 1);
        let mut held = txn.savepoint();
        let peak = peak_of(100_000, |_| {
            before_each_write(&mut txn, &mut held);
            txn.put(0, Arc::clone(&token)).unwrap();
            assert_eq!(
                Arc::strong_count(&token) - 1,
                2,
                "the staged value, and that of `held`"
            );
        });
        assert!(peak < SLACK, "{peak} bytes");
        drop(held);
        txn.put(0, Arc::clone(&token)).unwrap();
        assert_eq!(Arc::strong_count(&token) - 1, 1);
    }
}

#[test]
fn a_finished_or_else_keeps_nothing() -> Result<(), Error> {
    let _alone = alone();
    let (var, token) = (TVar::new(Arc::new(())), Arc::new(()));
    atomically(|txn| {
        let peak = peak_of(100_000, |round| {
            let write = |txn: &mut _| var.write(txn, Arc::clone(&token));
            let first = |txn: &mut _| write(txn).and_then(|()| txn.guard(round % 2 == 0));
            txn.or_else(first, write).unwrap();
            assert_eq!(Arc::strong_count(&token), 2);
        });
        assert!(peak < SLACK, "{peak} bytes");
        Ok(())
    })
}

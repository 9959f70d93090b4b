//! An attempt fails at a write once its commit could only fail, and never otherwise.

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Attempts, Error, Store};

use super::overwrite;
use crate::support::db::{Calls, FrontEnd, on};
use crate::support::watchdog::{alone, watched};

#[test]
fn the_next_write_fails_and_no_read_does() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(2, 0);
        let mut txn = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        txn.add(0, 1).unwrap();
        overwrite(&*db, 0);
        assert_eq!((txn.get(0), txn.get(1)), (Ok(Some(1)), Ok(Some(0))));
        let error = txn.set(1, None).unwrap_err();
        assert_eq!(error.cycle().unwrap().edges().len(), 2);
        assert_eq!(txn.commit(), Err(error));
    });
}

#[test]
fn an_overwritten_read_or_blind_write_alone_fails_nothing() {
    on(FrontEnd::VERSIONED, |front_end| {
        let db = front_end.filled(3, 0);
        let mut txn = db.begin_attempt(&mut Attempts::new(), Calls::Block);
        txn.set(1, Some(1)).and(txn.get(1)).unwrap();
        overwrite(&*db, 1);
        txn.get(0).unwrap();
        overwrite(&*db, 0);
        txn.add(2, 1).and_then(|()| txn.commit()).unwrap();
    });
}

#[test]
fn a_write_that_can_be_taken_back_fails_nothing() {
    watched(|| {
        let store = Store::new();
        let mut txn = store.begin_attempt(&mut Attempts::new());
        let savepoint = txn.savepoint();
        txn.get(&0).unwrap();
        store.run(|rival| rival.put(0, 1)).unwrap();
        txn.put(0, 2).and(txn.rollback_to(&savepoint)).unwrap();
        txn.put(1, 2).and_then(|()| txn.commit()).unwrap();
    });
    alone(|| {
        let (read, written) = (TVar::new(0), TVar::new(0));
        let mut txn = stm::begin_attempt(&mut Attempts::new());
        read.read(&mut txn).unwrap();
        stm::atomically(|rival| read.write(rival, 1)).unwrap();
        let dead_end = |txn: &mut stm::Transaction| read.write(txn, 2).and(Err(Error::Retry));
        txn.or_else(dead_end, |txn| written.write(txn, 2)).unwrap();
        txn.commit().unwrap();
    });
}

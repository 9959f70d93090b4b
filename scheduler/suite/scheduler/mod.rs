//! `Scheduler`.

mod ending;
mod exhaustive;
mod places;
mod ranges;
mod undo;
mod waiting;

use sgt_scheduler::scheduler::Transaction;
use sgt_scheduler::{Error, Scheduler, TxnId};

/// Whom a call that returned `WouldBlock` would wait for.
#[track_caller]
fn awaited<T: std::fmt::Debug>(outcome: Result<T, Error>) -> TxnId {
    match outcome {
        Err(Error::WouldBlock { holder, .. }) => holder.id(),
        other => panic!("expected `WouldBlock`, got {other:?}"),
    }
}

fn writer_of(scheduler: &Scheduler<u32>, key: u32) -> Transaction<u32> {
    let mut txn = scheduler.begin();
    txn.try_write(&key).unwrap();
    txn
}

fn no_load() {
    panic!("a load ran without a grant")
}

fn no_undo() {
    panic!("a transaction that committed was undone")
}

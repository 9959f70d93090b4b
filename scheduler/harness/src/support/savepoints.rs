//! The savepoint steps, which a store and a database of tables take alike.

use sgt_scheduler::Error;
use sgt_scheduler::store::Savepoint;

use super::op::{Op, Reply};

/// A transaction's savepoints, the oldest first. A step names one by its depth in this list.
#[derive(Default)]
pub(super) struct Savepoints(Vec<Savepoint>);

impl Savepoints {
    /// Does `op` on `txn`. The two types of transaction share no trait, so their methods are passed in.
    pub(super) fn step<T>(
        &mut self,
        op: Op,
        txn: &mut T,
        savepoint: fn(&mut T) -> Savepoint,
        rollback_to: fn(&mut T, &Savepoint) -> Result<(), Error>,
        release: fn(&mut T, Savepoint) -> Result<(), Error>,
    ) -> Result<Reply, Error> {
        match op {
            Op::Savepoint => self.0.push(savepoint(txn)),
            Op::Rollback(depth) => {
                self.0.truncate(depth + 1);
                rollback_to(txn, &self.0[depth])?;
            }
            Op::Release(depth) => release(txn, self.0.split_off(depth).remove(0))?,
            Op::Forget(depth) => drop(self.0.remove(depth)),
            _ => panic!("{op:?} is no use of a savepoint"),
        }
        Ok(Reply::Done)
    }
}

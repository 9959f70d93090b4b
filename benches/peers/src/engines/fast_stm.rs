//! fast-stm, with hashed registers and without the cost of waking a blocked `retry`.

use fast_stm::{StmError, TVar, Transaction, atomically};
use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Stop, Table, Txn, Value};

use super::peer::Peer;

pub struct FastStm(Vec<TVar<Value>>);

impl Peer for FastStm {
    fn new(table: Table) -> Result<Self, Error> {
        Ok(Self(table.entries().map(|(_, v)| TVar::new(v)).collect()))
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        atomically(|txn| {
            let outcome = request.run(&mut Open { vars: &self.0, txn });
            outcome.map_err(|_| StmError::Failure)
        });
        Ok(())
    }
}

struct Open<'a> {
    vars: &'a [TVar<Value>],
    txn: &'a mut Transaction,
}

impl Txn for Open<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        (self.txn.read(&self.vars[key as usize])).map_err(|_| Stop::Conflict)
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let mut old = 0;
        let modified = self.txn.modify(&self.vars[key as usize], |value| {
            old = value;
            change.apply(value)
        });
        modified.map(|()| old).map_err(|_| Stop::Conflict)
    }
}

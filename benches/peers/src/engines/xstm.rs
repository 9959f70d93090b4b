//! xstm, a TL2 STM for `Copy` values, with `small_alloc`.
//!
//! It starts every transaction as read-only and restarts it at its first write, which the driver
//! counts as an abort.

use sgt_workloads::Error;
use sgt_workloads::engine::{Attempt, Change, Key, Request, Stop, Table, Txn, Value};
use xstm::{Context, Stm, StmError, TVar, Transaction};

use super::peer::Peer;

/// Every commit writes the clock, so it gets cache lines of its own.
#[repr(align(128))]
struct Clock(Stm);

pub struct Xstm {
    clock: Clock,
    vars: Vec<TVar<Value>>,
}

impl Peer for Xstm {
    fn new(table: Table) -> Result<Self, Error> {
        Ok(Self {
            clock: Clock(Stm::new()),
            vars: table.entries().map(|(_, v)| TVar::new(v)).collect(),
        })
    }

    fn execute(&self, request: &Request<'_>) -> Result<(), Error> {
        let vars = &self.vars;
        self.clock.0.atomically(Job { vars, request });
        Ok(())
    }
}

struct Job<'a> {
    vars: &'a [TVar<Value>],
    request: &'a Request<'a>,
}

impl Transaction for Job<'_> {
    type Output = ();

    fn atomically<'this: 'var, 'var>(
        &'this self,
        context: &mut Context<'var>,
    ) -> Result<(), StmError> {
        let vars = self.vars;
        let outcome = self.request.run(&mut Open { vars, context });
        outcome.map_err(|_| StmError::Retry)
    }
}

struct Open<'a, 'var> {
    vars: &'var [TVar<Value>],
    context: &'a mut Context<'var>,
}

impl Txn for Open<'_, '_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        (self.context.read(&self.vars[key as usize])).map_err(|_| Stop::Conflict)
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let old = self.read(key)?;
        let written = self
            .context
            .write(&self.vars[key as usize], change.apply(old));
        written.map(|()| old).map_err(|_| Stop::Conflict)
    }
}

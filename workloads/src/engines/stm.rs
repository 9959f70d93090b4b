//! `stm`: a [`TVar`] for each row.

use sgt_scheduler::Contention;
use sgt_scheduler::stm::{self, ReadTransaction, TVar, Transaction};

use super::last_error::LastError;
use super::stepwise::{GraphSize, Lifecycle, Steppable, Stepper};
use super::updates::Updates;
use crate::Error;
use crate::engine::{
    Access, Attempt, Change, Engine, Key, Request, Session, Table, Txn, Value, add_by_update,
};

pub(super) struct Variables {
    vars: Box<[TVar<Value>]>,
    updates: Updates,
}

impl Variables {
    pub(super) fn new(table: Table, updates: Updates) -> Self {
        let vars = table.entries().map(|(_, v)| TVar::new(v)).collect();
        Self { vars, updates }
    }
}

impl Engine for Variables {
    fn contention(&self) -> Option<Contention> {
        Some(stm::contention())
    }

    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }
}

impl Session for &Variables {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        let outcome = match request.is_read_only() {
            true => stm::read_only(|txn| Adapter::attempt(self, txn, request)),
            false => stm::atomically(|txn| Adapter::attempt(self, txn, request)),
        };
        outcome.map_err(Error::new)
    }
}

struct Adapter<'a, T> {
    vars: &'a [TVar<Value>],
    updates: Updates,
    txn: &'a mut T,
    last_error: LastError,
}

impl<'a, T> Adapter<'a, T> {
    fn attempt(
        engine: &'a Variables,
        txn: &'a mut T,
        request: &Request<'_>,
    ) -> Result<(), sgt_scheduler::Error>
    where
        Self: Txn,
    {
        let mut adapter = Self {
            vars: &engine.vars,
            updates: engine.updates,
            txn,
            last_error: LastError::default(),
        };
        let outcome = request.run(&mut adapter);
        adapter.last_error.restore(outcome)
    }
}

impl Txn for Adapter<'_, Transaction> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.last_error
            .record(self.vars[key as usize].read(self.txn))
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        if self.updates == Updates::Plain {
            let old = self.read(key)?;
            let written = self.vars[key as usize].write(self.txn, change.apply(old));
            return self.last_error.record(written).map(|()| old);
        }
        let mut old = 0;
        let modified = self.vars[key as usize].modify(self.txn, |value| {
            old = value;
            change.apply(value)
        });
        self.last_error.record(modified).map(|()| old)
    }

    fn add(&mut self, key: Key, amount: Value) -> Attempt<()> {
        if self.updates != Updates::Merging {
            return add_by_update(self, key, amount);
        }
        let merged = self.vars[key as usize].merge(self.txn, move |old| old + amount);
        self.last_error.record(merged)
    }
}

impl Txn for Adapter<'_, ReadTransaction> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        self.last_error
            .record(self.vars[key as usize].read(self.txn))
    }

    fn update(&mut self, _: Key, _: Change) -> Attempt<Value> {
        unreachable!("the transaction declared that it only reads")
    }
}

impl Steppable for Variables {
    fn stepper(&self) -> Box<dyn Stepper + '_> {
        Box::new(Stepwise {
            vars: &self.vars,
            open: None,
        })
    }

    fn graph_size(&self) -> Option<GraphSize> {
        Some(GraphSize::of(stm::stats()))
    }
}

enum Open {
    ReadWrite(Transaction),
    ReadOnly(ReadTransaction),
}

struct Stepwise<'a> {
    vars: &'a [TVar<Value>],
    open: Option<Open>,
}

impl Txn for Stepwise<'_> {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        let var = &self.vars[key as usize];
        LastError::default().record(
            match self.open.as_mut().expect("the transaction has begun") {
                Open::ReadWrite(txn) => var.read(txn),
                Open::ReadOnly(txn) => var.read(txn),
            },
        )
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let Some(Open::ReadWrite(txn)) = &mut self.open else {
            unreachable!("no transaction that may write has begun")
        };
        let var = &self.vars[key as usize];
        let old = LastError::default().record(var.try_read_for_update(txn))?;
        LastError::default().record(var.write(txn, change.apply(old)))?;
        Ok(old)
    }
}

impl Lifecycle for Stepwise<'_> {
    fn begin(&mut self, access: Access) -> Attempt<()> {
        self.open = Some(match access {
            Access::ReadWrite => Open::ReadWrite(stm::begin()),
            Access::ReadOnly => Open::ReadOnly(stm::begin_read_only()),
        });
        Ok(())
    }

    fn commit(&mut self) -> Attempt<()> {
        LastError::default().record(match self.open.take().expect("the transaction has begun") {
            Open::ReadWrite(txn) => txn.commit(),
            Open::ReadOnly(txn) => txn.commit(),
        })
    }

    fn abort(&mut self) {
        self.open = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engines::updates::tests::assert_claims_unless_plain;

    #[test]
    fn a_plain_update_makes_no_claim() {
        assert_claims_unless_plain(Variables::new, |engine| {
            engine.vars[0]
                .try_read_for_update(&mut stm::begin())
                .map(drop)
        });
    }
}

//! The STM as a database: a variable for every possible key.

use std::borrow::BorrowMut;
use std::ops::RangeBounds;
use std::sync::Arc;

use futures::future::BoxFuture;
use sgt_scheduler::stm::{self, ReadTransaction, Reader, TVar, Transaction};
use sgt_scheduler::{Attempts, Error, Stats, TxnId};

use super::db::{Access, AsyncClaim, Body, Calls, Db, Txn};
use super::op::{Bounds, Entries, Walk};
use super::tasks::{Call, TaskBody, TaskDb, TaskTxn};
use super::{Key, Rows, Value, merges};

#[derive(Clone)]
pub(super) struct Vars(Arc<[TVar<Option<Value>>]>);

impl Vars {
    pub(super) fn new(keys: Key, rows: &Rows) -> Self {
        let var = |key: Key| TVar::labelled(key.to_string(), rows.get(&key).copied());
        Self((0..keys).map(var).collect())
    }

    fn var(&self, key: Key) -> &TVar<Option<Value>> {
        &self.0[key as usize]
    }

    fn scan(&self, txn: &mut impl Reader, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        let keys = (0..self.0.len() as Key).filter(|key| bounds.contains(key));
        walk.take(keys.filter_map(|key| {
            let value = self.var(key).read(txn).transpose()?;
            Some(value.map(|value| (key, value)))
        }))
    }
}

impl Db for Vars {
    fn begin(&self, calls: Calls) -> Box<dyn Txn> {
        Box::new(Writing(stm::begin(), self.clone(), calls))
    }

    fn begin_read_only(&self, _: Calls) -> Box<dyn Txn> {
        Box::new(Reading(stm::begin_read_only(), self.clone()))
    }

    fn run(&self, body: &mut Body<'_>) -> Result<(), Error> {
        stm::atomically(|txn| body(&mut Writing(txn, self.clone(), Calls::Block)))
    }

    fn run_with(&self, attempts: Attempts, body: &mut Body<'_>) -> Result<(), Error> {
        stm::atomically_with(attempts, |txn| {
            body(&mut Writing(txn, self.clone(), Calls::Block))
        })
    }

    fn begin_attempt(&self, attempts: &mut Attempts, calls: Calls) -> Box<dyn Txn> {
        Box::new(Writing(stm::begin_attempt(attempts), self.clone(), calls))
    }

    fn stats(&self) -> Stats {
        stm::stats()
    }

    fn surplus_keys(&self, _: usize) -> usize {
        0 // There is no index to leave anything in.
    }
}

struct Writing<T>(T, Vars, Calls);

impl<T: BorrowMut<Transaction>> Access for Writing<T> {
    fn id(&self) -> TxnId {
        self.0.borrow().id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.1.var(key).read(self.0.borrow_mut())
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        self.1.scan(self.0.borrow_mut(), bounds, walk)
    }

    fn claim(&mut self, key: Key) -> Result<Option<Value>, Error> {
        match self.2 {
            Calls::Block => self.1.var(key).read_for_update(self.0.borrow_mut()),
            Calls::ReturnAtOnce => self.1.var(key).try_read_for_update(self.0.borrow_mut()),
        }
    }

    fn set(&mut self, key: Key, value: Option<Value>) -> Result<(), Error> {
        self.1.var(key).write(self.0.borrow_mut(), value)
    }

    fn merge(&mut self, key: Key, new: Value) -> Result<(), Error> {
        let change = move |old: &_| merges::apply(key, *old, new).map(Some);
        self.1.var(key).checked_merge(self.0.borrow_mut(), change)
    }
}

impl Txn for Writing<Transaction> {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.0.commit()
    }
}

struct Reading(ReadTransaction, Vars);

impl Access for Reading {
    fn id(&self) -> TxnId {
        self.0.id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.1.var(key).read(&mut self.0)
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        self.1.scan(&mut self.0, bounds, walk)
    }
}

impl Txn for Reading {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.0.commit()
    }
}

impl TaskDb for Vars {
    fn begin_task(&self) -> Box<dyn TaskTxn> {
        Box::new(Writing(stm::begin(), self.clone(), Calls::Block))
    }

    fn begin_attempt_task<'a>(
        &'a self,
        attempts: &'a mut Attempts,
    ) -> BoxFuture<'a, Box<dyn TaskTxn>> {
        Box::pin(async {
            let txn = stm::begin_attempt_async(attempts).await;
            Box::new(Writing(txn, self.clone(), Calls::Block)) as _
        })
    }

    fn run_task(&self, attempts: Attempts, body: TaskBody) -> Call<'_, ()> {
        Box::pin(stm::atomically_with_async(attempts, async move |txn| {
            body(&mut Writing(txn, self.clone(), Calls::Block)).await
        }))
    }
}

impl<T: BorrowMut<Transaction> + Send> AsyncClaim for Writing<T> {
    async fn claim_async(&mut self, key: Key) -> Result<Option<Value>, Error> {
        let var = self.1.var(key);
        var.read_for_update_async(self.0.borrow_mut()).await
    }
}

impl TaskTxn for Writing<Transaction> {
    fn commit_task(self: Box<Self>) -> Call<'static, ()> {
        Box::pin(self.0.commit_async())
    }
}

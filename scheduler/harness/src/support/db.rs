//! One interface to the store, the STM and an engine that embeds the scheduler.

use std::ops::Bound::Unbounded;
use std::time::Duration;

use sgt_scheduler::{Attempts, Error, Stats, TxnId};

use super::op::{Bounds, Entries, Op, Reply, Walk};
use super::tasks::{Call, TaskAccess, TaskDb};
use super::{Key, Rows, Value, assert_empty_graph};

/// What a call does when another transaction is in its way.
#[derive(Clone, Copy, PartialEq)]
pub enum Calls {
    Block,
    ReturnAtOnce,
}

pub type Body<'b> = dyn FnMut(&mut dyn Access) -> Result<(), Error> + 'b;

pub trait Db: TaskDb + Send + Sync {
    fn begin(&self, calls: Calls) -> Box<dyn Txn>;

    fn begin_read_only(&self, calls: Calls) -> Box<dyn Txn> {
        self.begin(calls)
    }

    /// The retry helper.
    fn run(&self, body: &mut Body<'_>) -> Result<(), Error>;

    fn run_with(&self, attempts: Attempts, body: &mut Body<'_>) -> Result<(), Error>;

    fn begin_attempt(&self, attempts: &mut Attempts, calls: Calls) -> Box<dyn Txn>;

    /// Begins an attempt whose priority never lapses.
    fn begin_protected(&self) -> Box<dyn Txn> {
        self.begin_attempt(&mut Attempts::with_priority(Duration::MAX), Calls::Block)
    }

    fn stats(&self) -> Stats;

    /// How many keys are tracked beyond the `present` ones.
    fn surplus_keys(&self, present: usize) -> usize;

    /// The committed rows, once every transaction has ended. Checks that nothing else is left.
    #[track_caller]
    fn settled_rows(&self) -> Rows {
        assert_empty_graph(self.stats());
        let rows = self.begin(Calls::ReturnAtOnce).rows().unwrap();
        assert_eq!(self.surplus_keys(rows.len()), 0, "keys left behind");
        rows
    }
}

pub trait Access {
    fn id(&self) -> TxnId;
    fn get(&mut self, key: Key) -> Result<Option<Value>, Error>;
    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error>;

    fn seek(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        self.scan(bounds, walk)
    }

    /// Does one of the steps that only a store has.
    fn store_op(&mut self, op: Op) -> Result<Reply, Error> {
        panic!("only a store can do {op:?}")
    }

    fn claim(&mut self, _key: Key) -> Result<Option<Value>, Error> {
        panic!("a read-only transaction cannot claim")
    }

    fn set(&mut self, _key: Key, _value: Option<Value>) -> Result<(), Error> {
        panic!("a read-only transaction cannot write")
    }

    fn merge(&mut self, _key: Key, _new: Value) -> Result<(), Error> {
        panic!("only a transaction with buffered writes can merge")
    }

    /// Does any step but the commit.
    fn call(&mut self, op: Op) -> Result<Reply, Error> {
        let done = |()| Reply::Done;
        match op {
            Op::Begin | Op::BeginReadOnly | Op::Abort => Ok(Reply::Done),
            Op::Get(key) => self.get(key).map(Reply::Value),
            Op::Claim(key) => self.claim(key).map(Reply::Value),
            Op::Put(key, value) => self.set(key, Some(value)).map(done),
            Op::Delete(key) => self.set(key, None).map(done),
            Op::Merge(key, new) => self.merge(key, new).map(done),
            Op::Scan(bounds, walk) => self.scan(bounds, walk).map(Reply::Entries),
            Op::Seek(bounds, walk) => self.seek(bounds, walk).map(Reply::Entries),
            _ => self.store_op(op),
        }
    }

    /// With a plain read, so that no claim saves a conflict.
    fn add(&mut self, key: Key, amount: Value) -> Result<(), Error> {
        let old = self.get(key)?;
        self.set(key, Some(old.unwrap_or(0) + amount))
    }

    fn rows(&mut self) -> Result<Rows, Error> {
        let entries = self.scan((Unbounded, Unbounded), Walk::WHOLE)?;
        Ok(entries.into_iter().collect())
    }
}

/// Dropping it aborts it.
pub trait Txn: Access + Send {
    fn commit(self: Box<Self>) -> Result<(), Error>;
}

/// A transaction that buffers its writes. Before its commit only a claim can wait, so a task takes
/// every other step as a thread does.
pub(super) trait AsyncClaim: Access + Send {
    fn claim_async(
        &mut self,
        key: Key,
    ) -> impl Future<Output = Result<Option<Value>, Error>> + Send;
}

impl<T: AsyncClaim> TaskAccess for T {
    fn txn_id(&self) -> TxnId {
        self.id()
    }

    fn step(&mut self, op: Op) -> Call<'_, Reply> {
        Box::pin(async move {
            match op {
                Op::Claim(key) => self.claim_async(key).await.map(Reply::Value),
                _ => self.call(op),
            }
        })
    }
}

//! The store as a database.

use std::borrow::BorrowMut;
use std::ops::Bound::Unbounded;

use futures::future::BoxFuture;
use sgt_scheduler::store::{Cursor, ReadTransaction, Readable, Transaction};
use sgt_scheduler::{Attempts, Error, Stats, Store, TxnId};

use super::db::{Access, AsyncClaim, Body, Calls, Db, Txn};
use super::op::{Bounds, Entries, Op, Reply, Walk};
use super::savepoints::Savepoints;
use super::tasks::{Call, TaskBody, TaskDb, TaskTxn};
use super::{Key, Value, merges};

impl Db for Store<Key, Value> {
    fn begin(&self, calls: Calls) -> Box<dyn Txn> {
        Box::new(StoreTxn::new(self.begin(), calls))
    }

    fn begin_read_only(&self, _: Calls) -> Box<dyn Txn> {
        Box::new(Declared(self.begin_read_only(), None))
    }

    fn run(&self, body: &mut Body<'_>) -> Result<(), Error> {
        self.run(|txn| body(&mut StoreTxn::new(txn, Calls::Block)))
    }

    fn run_with(&self, attempts: Attempts, body: &mut Body<'_>) -> Result<(), Error> {
        self.run_with(attempts, |txn| body(&mut StoreTxn::new(txn, Calls::Block)))
    }

    fn begin_attempt(&self, attempts: &mut Attempts, calls: Calls) -> Box<dyn Txn> {
        Box::new(StoreTxn::new(self.begin_attempt(attempts), calls))
    }

    fn stats(&self) -> Stats {
        self.stats()
    }

    fn surplus_keys(&self, present: usize) -> usize {
        self.tracked_keys().abs_diff(present)
    }
}

struct StoreTxn<T> {
    txn: T,
    calls: Calls,
    savepoints: Savepoints,
    cursor: Option<Cursor<Key, Value>>,
}

impl<T> StoreTxn<T> {
    fn new(txn: T, calls: Calls) -> Self {
        Self {
            txn,
            calls,
            savepoints: Savepoints::default(),
            cursor: None,
        }
    }
}

impl<T: BorrowMut<Transaction<Key, Value>>> Access for StoreTxn<T> {
    fn id(&self) -> TxnId {
        self.txn.borrow().id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.txn.borrow_mut().get(&key)
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        walk.take(self.txn.borrow_mut().scan(bounds))
    }

    fn claim(&mut self, key: Key) -> Result<Option<Value>, Error> {
        match self.calls {
            Calls::Block => self.txn.borrow_mut().get_for_update(&key),
            Calls::ReturnAtOnce => self.txn.borrow_mut().try_get_for_update(&key),
        }
    }

    fn set(&mut self, key: Key, value: Option<Value>) -> Result<(), Error> {
        match value {
            Some(value) => self.txn.borrow_mut().put(key, value),
            None => self.txn.borrow_mut().delete(&key),
        }
    }

    fn merge(&mut self, key: Key, new: Value) -> Result<(), Error> {
        (self.txn.borrow_mut()).checked_merge(key, move |old| merges::apply(key, old.copied(), new))
    }

    fn seek(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        seek(self.txn.borrow_mut(), bounds, walk)
    }

    fn store_op(&mut self, op: Op) -> Result<Reply, Error> {
        let txn = self.txn.borrow_mut();
        match op {
            Op::DeleteRange(bounds) => {
                let entries = Walk::WHOLE.take(txn.scan(bounds))?;
                assert_eq!(txn.delete_range(bounds)?, entries.len());
                Ok(Reply::Entries(entries))
            }
            Op::Cursor(_) | Op::Step(_) => use_cursor(txn, &mut self.cursor, op),
            _ => self.savepoints.step(
                op,
                txn,
                Transaction::savepoint,
                Transaction::rollback_to,
                Transaction::release_savepoint,
            ),
        }
    }
}

fn seek(txn: &mut impl Readable<Key, Value>, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
    let is_from_back = walk.is_from_back(0);
    if bounds == (Unbounded, Unbounded) && walk.most == 1 {
        return Ok(Vec::from_iter(if is_from_back {
            txn.last()
        } else {
            txn.first()
        }?));
    }
    let keys = walk.take(txn.scan(bounds).keys().map(|key| Ok((key?, 0))))?;
    if keys.len() < walk.most {
        assert_eq!(txn.scan(bounds).try_count()?, keys.len());
    }
    let with_value = |(key, _)| {
        assert!(txn.contains_key(&key)?);
        Ok((key, txn.get_with(&key, |&value| value)?.unwrap()))
    };
    keys.into_iter().map(with_value).collect()
}

fn use_cursor(
    txn: &mut impl Readable<Key, Value>,
    cursor: &mut Option<Cursor<Key, Value>>,
    op: Op,
) -> Result<Reply, Error> {
    let entry = match (op, cursor.as_mut()) {
        (Op::Cursor(bounds), _) => {
            *cursor = Some(txn.cursor(bounds));
            return Ok(Reply::Done);
        }
        (Op::Step(walk), Some(cursor)) if walk.is_from_back(0) => cursor.next_back(txn)?,
        (Op::Step(_), Some(cursor)) => cursor.next(txn)?,
        _ => panic!("{op:?} is no use of an open cursor"),
    };
    Ok(Reply::Entries(Vec::from_iter(entry)))
}

impl Txn for StoreTxn<Transaction<Key, Value>> {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.txn.commit()
    }
}

struct Declared(ReadTransaction<Key, Value>, Option<Cursor<Key, Value>>);

impl Access for Declared {
    fn id(&self) -> TxnId {
        self.0.id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.0.get(&key)
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        walk.take(self.0.scan(bounds))
    }

    fn seek(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        seek(&mut self.0, bounds, walk)
    }

    fn store_op(&mut self, op: Op) -> Result<Reply, Error> {
        use_cursor(&mut self.0, &mut self.1, op)
    }
}

impl Txn for Declared {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.0.commit()
    }
}

impl TaskDb for Store<Key, Value> {
    fn begin_task(&self) -> Box<dyn TaskTxn> {
        Box::new(StoreTxn::new(self.begin(), Calls::Block))
    }

    fn begin_attempt_task<'a>(
        &'a self,
        attempts: &'a mut Attempts,
    ) -> BoxFuture<'a, Box<dyn TaskTxn>> {
        Box::pin(async {
            let txn = self.begin_attempt_async(attempts).await;
            Box::new(StoreTxn::new(txn, Calls::Block)) as _
        })
    }

    fn run_task(&self, attempts: Attempts, body: TaskBody) -> Call<'_, ()> {
        Box::pin(self.run_with_async(attempts, async move |txn| {
            body(&mut StoreTxn::new(txn, Calls::Block)).await
        }))
    }
}

impl<T: BorrowMut<Transaction<Key, Value>> + Send> AsyncClaim for StoreTxn<T> {
    async fn claim_async(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.txn.borrow_mut().get_for_update_async(&key).await
    }
}

impl TaskTxn for StoreTxn<Transaction<Key, Value>> {
    fn commit_task(self: Box<Self>) -> Call<'static, ()> {
        Box::pin(self.txn.commit_async())
    }
}

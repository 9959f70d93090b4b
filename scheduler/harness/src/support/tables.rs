//! Two tables of different types as one database, with a sink that replays their commits.

use std::borrow::BorrowMut;
use std::error::Error as StdError;
use std::fmt;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;
use sgt_scheduler::database::{
    Change, CommitSink, Cursor, NewTable, ReadTransaction, Reader, Transaction,
};
use sgt_scheduler::{Attempts, Database, Error, Options, Stats, Table, TxnId};

use super::db::{Access, AsyncClaim, Body, Calls, Db, Txn};
use super::op::{Bounds, Entries, Op, Reply, Walk};
use super::savepoints::Savepoints;
use super::tasks::{Call, TaskBody, TaskDb, TaskTxn};
use super::{Key, Rows, Value};

pub type Failure = Box<dyn StdError + Send + Sync>;

/// A key or value that is larger than a word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Wide(i128);

impl fmt::Debug for Wide {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

fn wide(number: impl Into<i128>) -> Wide {
    Wide(number.into())
}

fn narrow((key, value): (Wide, Wide)) -> (Key, Value) {
    (key.0 as Key, value.0 as Value)
}

/// The keys below `split` are in `low`, and the rest in `high`.
#[derive(Clone)]
struct Halves {
    low: Table<Key, Value>,
    high: Table<Wide, Wide>,
    split: Key,
}

pub struct Tables {
    db: Database,
    halves: Halves,
    replica: Arc<Mutex<Rows>>,
}

struct Replica(Arc<Mutex<Rows>>, Key);

impl CommitSink for Replica {
    type Record = Vec<(Key, Option<Value>)>;

    fn load(&self, mut table: NewTable<'_>) -> Result<(), Failure> {
        let rows = self.0.lock().unwrap().clone().into_iter();
        let (low, high): (Vec<_>, _) = rows.partition(|row| row.0 < self.1);
        match table.rows() {
            Some(rows) => *rows = low,
            None => table
                .rows()
                .unwrap()
                .extend(high.iter().map(|row| (wide(row.0), wide(row.1)))),
        }
        Ok(())
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<Self::Record, Failure> {
        let copy = |change: &Change<'_>| match change.row::<Wide, Wide>() {
            Some((key, value)) => (key.0 as Key, value.map(|value| value.0 as Value)),
            None => change
                .row()
                .map(|(&key, value)| (key, value.copied()))
                .unwrap(),
        };
        Ok(changes.iter().map(copy).collect())
    }

    fn size(_: &Self::Record) -> usize {
        0
    }

    fn write(&self, commits: Vec<Self::Record>) -> Result<(), Failure> {
        let mut rows = self.0.lock().unwrap();
        for (key, value) in commits.into_iter().flatten() {
            rows.remove(&key);
            rows.extend(value.map(|value| (key, value)));
        }
        Ok(())
    }
}

impl Tables {
    pub fn new(options: Options, keys: Key, rows: &Rows) -> Self {
        let (replica, split) = (Arc::new(Mutex::new(rows.clone())), keys / 2);
        let db = Database::with_sink(options, Replica(Arc::clone(&replica), split)).unwrap();
        let (low, high) = (db.table("low").unwrap(), db.table("high").unwrap());
        let halves = Halves { low, high, split };
        Self {
            db,
            halves,
            replica,
        }
    }

    fn wrap<T>(&self, txn: T, calls: Calls) -> TablesTxn<T> {
        TablesTxn {
            txn,
            halves: self.halves.clone(),
            calls,
            savepoints: Savepoints::default(),
            cursors: None,
        }
    }
}

struct Cursors(Cursor<Key, Value>, Cursor<Wide, Wide>);

impl Cursors {
    fn step(
        &mut self,
        txn: &mut impl Reader,
        is_from_back: bool,
    ) -> Result<Option<(Key, Value)>, Error> {
        match is_from_back {
            false => self
                .0
                .next(txn)?
                .map_or_else(|| Ok(self.1.next(txn)?.map(narrow)), |row| Ok(Some(row))),
            true => self
                .1
                .next_back(txn)?
                .map_or_else(|| self.0.next_back(txn), |row| Ok(Some(narrow(row)))),
        }
    }
}

fn widen((start, end): Bounds) -> impl RangeBounds<Wide> {
    (start.map(wide), end.map(wide))
}

impl Halves {
    fn get(&self, txn: &mut impl Reader, key: Key) -> Result<Option<Value>, Error> {
        match key < self.split {
            true => self.low.get(txn, &key),
            false => self
                .high
                .get_with(txn, &wide(key), |value| value.0 as Value),
        }
    }

    fn cursors(&self, txn: &mut impl Reader, bounds: Bounds) -> Cursors {
        Cursors(
            self.low.cursor(txn, bounds),
            self.high.cursor(txn, widen(bounds)),
        )
    }

    fn scan(&self, txn: &mut impl Reader, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        match bounds {
            (_, Included(end) | Excluded(end)) if end < self.split => {
                walk.take(self.low.scan(txn, bounds))
            }
            (Included(start) | Excluded(start), _) if start >= self.split => walk.take(
                self.high
                    .scan(txn, widen(bounds))
                    .map(|row| row.map(narrow)),
            ),
            _ => {
                let mut cursors = self.cursors(txn, bounds);
                let next = |entry| cursors.step(txn, walk.is_from_back(entry)).transpose();
                (0..walk.most).map_while(next).collect()
            }
        }
    }

    fn use_cursor(
        &self,
        txn: &mut impl Reader,
        cursors: &mut Option<Cursors>,
        op: Op,
    ) -> Result<Reply, Error> {
        match (op, cursors) {
            (Op::Cursor(bounds), cursors) => *cursors = Some(self.cursors(txn, bounds)),
            (Op::Step(walk), Some(cursors)) => {
                return Ok(Reply::Entries(Vec::from_iter(
                    cursors.step(txn, walk.is_from_back(0))?,
                )));
            }
            _ => panic!("{op:?} is no use of an open cursor"),
        }
        Ok(Reply::Done)
    }
}

impl Db for Tables {
    fn begin(&self, calls: Calls) -> Box<dyn Txn> {
        Box::new(self.wrap(self.db.begin(), calls))
    }

    fn begin_read_only(&self, calls: Calls) -> Box<dyn Txn> {
        Box::new(Declared(self.wrap(self.db.begin_read_only(), calls)))
    }

    fn run(&self, body: &mut Body<'_>) -> Result<(), Error> {
        self.run_with(Attempts::new(), body)
    }

    fn run_with(&self, attempts: Attempts, body: &mut Body<'_>) -> Result<(), Error> {
        self.db
            .run_with(attempts, |txn| body(&mut self.wrap(txn, Calls::Block)))
    }

    fn begin_attempt(&self, attempts: &mut Attempts, calls: Calls) -> Box<dyn Txn> {
        Box::new(self.wrap(self.db.begin_attempt(attempts), calls))
    }

    fn stats(&self) -> Stats {
        self.db.stats()
    }

    /// Also checks the replay.
    fn surplus_keys(&self, present: usize) -> usize {
        let all = (Unbounded, Unbounded);
        let rows = self
            .db
            .run_read_only(|txn| self.halves.scan(txn, all, Walk::WHOLE));
        assert_eq!(
            Rows::from_iter(rows.unwrap()),
            *self.replica.lock().unwrap()
        );
        self.db.tracked_keys().abs_diff(present)
    }
}

struct TablesTxn<T> {
    txn: T,
    halves: Halves,
    calls: Calls,
    savepoints: Savepoints,
    cursors: Option<Cursors>,
}

impl<T: BorrowMut<Transaction>> Access for TablesTxn<T> {
    fn id(&self) -> TxnId {
        self.txn.borrow().id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.halves.get(self.txn.borrow_mut(), key)
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        self.halves.scan(self.txn.borrow_mut(), bounds, walk)
    }

    fn claim(&mut self, key: Key) -> Result<Option<Value>, Error> {
        let (Halves { low, high, split }, txn) = (&self.halves, self.txn.borrow_mut());
        let value = match (key < *split, self.calls) {
            (true, Calls::Block) => return low.get_for_update(txn, &key),
            (true, Calls::ReturnAtOnce) => return low.try_get_for_update(txn, &key),
            (false, Calls::Block) => high.get_for_update(txn, &wide(key))?,
            (false, Calls::ReturnAtOnce) => high.try_get_for_update(txn, &wide(key))?,
        };
        Ok(value.map(|value| value.0 as Value))
    }

    fn set(&mut self, key: Key, value: Option<Value>) -> Result<(), Error> {
        let (Halves { low, high, split }, txn) = (&self.halves, self.txn.borrow_mut());
        match (key < *split, value) {
            (true, Some(value)) => low.put(txn, key, value),
            (true, None) => low.delete(txn, &key),
            (false, Some(value)) => high.put(txn, wide(key), wide(value)),
            (false, None) => high.delete(txn, &wide(key)),
        }
    }

    fn merge(&mut self, key: Key, new: Value) -> Result<(), Error> {
        let (Halves { low, high, split }, txn) = (&self.halves, self.txn.borrow_mut());
        let change = move |old| super::merges::apply(key, old, new);
        match key < *split {
            true => low.checked_merge(txn, key, move |old| change(old.copied())),
            false => high.checked_merge(txn, wide(key), move |old| {
                change(old.map(|old| old.0 as Value)).map(wide)
            }),
        }
    }

    fn store_op(&mut self, op: Op) -> Result<Reply, Error> {
        let (txn, halves) = (self.txn.borrow_mut(), &self.halves);
        match op {
            Op::DeleteRange(bounds) => {
                let entries = halves.scan(txn, bounds, Walk::WHOLE)?;
                let count = halves.low.delete_range(txn, bounds)?
                    + halves.high.delete_range(txn, widen(bounds))?;
                assert_eq!(count, entries.len());
                Ok(Reply::Entries(entries))
            }
            Op::Cursor(_) | Op::Step(_) => halves.use_cursor(txn, &mut self.cursors, op),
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

impl Txn for TablesTxn<Transaction> {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.txn.commit()
    }
}

struct Declared(TablesTxn<ReadTransaction>);

impl Access for Declared {
    fn id(&self) -> TxnId {
        self.0.txn.id()
    }

    fn get(&mut self, key: Key) -> Result<Option<Value>, Error> {
        self.0.halves.get(&mut self.0.txn, key)
    }

    fn scan(&mut self, bounds: Bounds, walk: Walk) -> Result<Entries, Error> {
        self.0.halves.scan(&mut self.0.txn, bounds, walk)
    }

    fn store_op(&mut self, op: Op) -> Result<Reply, Error> {
        self.0
            .halves
            .use_cursor(&mut self.0.txn, &mut self.0.cursors, op)
    }
}

impl Txn for Declared {
    fn commit(self: Box<Self>) -> Result<(), Error> {
        self.0.txn.commit()
    }
}

impl TaskDb for Tables {
    fn begin_task(&self) -> Box<dyn TaskTxn> {
        Box::new(self.wrap(self.db.begin(), Calls::Block))
    }

    fn begin_attempt_task<'a>(
        &'a self,
        attempts: &'a mut Attempts,
    ) -> BoxFuture<'a, Box<dyn TaskTxn>> {
        Box::pin(async {
            Box::new(self.wrap(self.db.begin_attempt_async(attempts).await, Calls::Block)) as _
        })
    }

    fn run_task(&self, attempts: Attempts, body: TaskBody) -> Call<'_, ()> {
        Box::pin(self.db.run_with_async(attempts, async move |txn| {
            body(&mut self.wrap(txn, Calls::Block)).await
        }))
    }
}

impl<T: BorrowMut<Transaction> + Send> AsyncClaim for TablesTxn<T> {
    async fn claim_async(&mut self, key: Key) -> Result<Option<Value>, Error> {
        let (Halves { low, high, split }, txn) = (&self.halves, self.txn.borrow_mut());
        if key < *split {
            return low.get_for_update_async(txn, &key).await;
        }
        let value = high.get_for_update_async(txn, &wide(key)).await?;
        Ok(value.map(|value| value.0 as Value))
    }
}

impl TaskTxn for TablesTxn<Transaction> {
    fn commit_task(self: Box<Self>) -> Call<'static, ()> {
        Box::pin(self.txn.commit_async())
    }
}

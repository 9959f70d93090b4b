//! The engine's transactions in tasks. They own their undo, and every load is suspended once.

use std::borrow::BorrowMut;
use std::ops::RangeBounds;
use std::sync::{Arc, Mutex};

use futures::future::BoxFuture;
use sgt_scheduler::scheduler::Undoable;
use sgt_scheduler::{Attempts, Direction, Error, TxnId};

use super::engine::{Engine, replace};
use super::executors::yield_now;
use super::op::{Bounds, Entries, Op, Reply, Walk};
use super::tasks::{Call, TaskAccess, TaskBody, TaskDb, TaskTxn};
use super::{Key, Rows, Value};

type Txn = Undoable<'static, Key>;

struct EngineTask<T>(T, Arc<Mutex<Rows>>);

impl TaskDb for Engine {
    fn begin_task(&self) -> Box<dyn TaskTxn> {
        let txn = self.scheduler.begin().undoable();
        Box::new(EngineTask(txn, Arc::clone(&self.rows)))
    }

    fn begin_attempt_task<'a>(
        &'a self,
        attempts: &'a mut Attempts,
    ) -> BoxFuture<'a, Box<dyn TaskTxn>> {
        Box::pin(async {
            let txn = self.scheduler.begin_attempt_async(attempts).await;
            Box::new(EngineTask(txn, Arc::clone(&self.rows))) as _
        })
    }

    fn run_task(&self, attempts: Attempts, body: TaskBody) -> Call<'_, ()> {
        Box::pin(
            self.scheduler
                .run_with_async(attempts, async move |txn: &mut Txn| {
                    body(&mut EngineTask(txn, Arc::clone(&self.rows))).await
                }),
        )
    }
}

async fn load(rows: &Mutex<Rows>, bounds: impl RangeBounds<Key>, walk: Walk) -> Entries {
    yield_now().await;
    let rows = rows.lock().unwrap();
    let inside = rows.iter().filter(|(key, _)| bounds.contains(key));
    (walk.take(inside.map(|(&key, &value)| Ok((key, value))))).unwrap()
}

async fn seek(
    txn: &mut Txn,
    rows: &Mutex<Rows>,
    bounds: Bounds,
    walk: Walk,
) -> Result<Entries, Error> {
    let direction = [Direction::Forward, Direction::Backward][usize::from(walk.is_from_back(0))];
    let found = Mutex::new(Entries::new());
    txn.read_range_until_async(bounds, direction, async |stretch| {
        let most = walk.most - found.lock().unwrap().len();
        let entries = load(rows, stretch, Walk { most, ..walk }).await;
        let mut found = found.lock().unwrap();
        found.extend(entries);
        (found.len() == walk.most).then(|| (found[walk.most - 1].0, ()))
    })
    .await?;
    Ok(found.into_inner().unwrap())
}

async fn set(
    txn: &mut Txn,
    rows: Arc<Mutex<Rows>>,
    key: Key,
    value: Option<Value>,
) -> Result<Reply, Error> {
    txn.write_async(&key).await?;
    let old = replace(&rows, key, value);
    txn.on_abort(move || _ = replace(&rows, key, old));
    Ok(Reply::Done)
}

impl<T: BorrowMut<Txn> + Send> TaskAccess for EngineTask<T> {
    fn txn_id(&self) -> TxnId {
        self.0.borrow().id()
    }

    fn step(&mut self, op: Op) -> Call<'_, Reply> {
        let (txn, rows) = (self.0.borrow_mut(), &self.1);
        let value_of = async |key| {
            let entries = load(rows, key..=key, Walk::WHOLE).await;
            Reply::Value(entries.first().map(|entry| entry.1))
        };
        Box::pin(async move {
            match op {
                Op::Get(key) => txn.read_async(&key, || value_of(key)).await,
                Op::Claim(key) => {
                    txn.write_async(&key).await?;
                    Ok(value_of(key).await)
                }
                Op::Put(key, value) => set(txn, Arc::clone(rows), key, Some(value)).await,
                Op::Delete(key) => set(txn, Arc::clone(rows), key, None).await,
                Op::Scan(bounds, walk) => {
                    let scan = txn.read_range_async(bounds, || load(rows, bounds, walk));
                    scan.await.map(Reply::Entries)
                }
                Op::Seek(bounds, walk) => seek(txn, rows, bounds, walk).await.map(Reply::Entries),
                Op::Begin | Op::BeginReadOnly | Op::Abort => Ok(Reply::Done),
                _ => panic!("only a store can do {op:?}"),
            }
        })
    }
}

impl TaskTxn for EngineTask<Txn> {
    fn commit_task(self: Box<Self>) -> Call<'static, ()> {
        Box::pin(self.0.commit_async())
    }
}

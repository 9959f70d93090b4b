//! The async calls of all three front ends, behind one interface.

use std::sync::Arc;

use futures::future::BoxFuture;
use sgt_scheduler::{Attempts, Error, TxnId};

use super::op::{Op, Reply};
use super::{Key, Value};

pub type Call<'c, T> = BoxFuture<'c, Result<T, Error>>;

pub type TaskBody = Arc<dyn Fn(&mut dyn TaskAccess) -> Call<'_, ()> + Send + Sync>;

pub fn body(
    body: impl Fn(&mut dyn TaskAccess) -> Call<'_, ()> + Send + Sync + 'static,
) -> TaskBody {
    Arc::new(body)
}

pub trait TaskDb {
    /// A bare transaction.
    fn begin_task(&self) -> Box<dyn TaskTxn>;

    fn begin_attempt_task<'a>(
        &'a self,
        attempts: &'a mut Attempts,
    ) -> BoxFuture<'a, Box<dyn TaskTxn>>;

    /// The async retry helper.
    fn run_task(&self, attempts: Attempts, body: TaskBody) -> Call<'_, ()>;
}

pub trait TaskAccess: Send {
    fn txn_id(&self) -> TxnId;

    /// Does any step but the commit, by its `_async` call if it has one.
    fn step(&mut self, op: Op) -> Call<'_, Reply>;
}

/// Dropping it aborts it.
pub trait TaskTxn: TaskAccess {
    fn commit_task(self: Box<Self>) -> Call<'static, ()>;
}

/// Adds to the value that `read` finds, which is a `Get` or a `Claim`.
pub async fn add(
    txn: &mut (dyn TaskAccess + '_),
    read: fn(Key) -> Op,
    key: Key,
    amount: Value,
) -> Result<(), Error> {
    let Reply::Value(old) = txn.step(read(key)).await? else {
        panic!("not a read of one key");
    };
    super::executors::yield_now().await;
    txn.step(Op::Put(key, old.unwrap_or(0) + amount)).await?;
    Ok(())
}

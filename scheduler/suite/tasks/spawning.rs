//! What users write can be spawned, with keys and values whose types have lifetimes in them.

use std::fmt::Display;
use std::rc::Rc;
use std::sync::{Arc, Mutex};

use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::store::Readable;
use sgt_scheduler::{Attempts, Direction, Error, Scheduler, Store};

use crate::support::executors::yield_now;
use crate::support::watchdog::alone;

type Shown = Arc<dyn Display + Send + Sync>;

fn spawned<T: Send + 'static>(task: impl Future<Output = T> + Send + 'static) -> T {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    runtime.block_on(runtime.spawn(task)).unwrap()
}

#[test]
fn every_call_of_a_store() {
    let shown = spawned(async {
        let (store, name) = (Store::<&'static str, Shown>::new(), String::from("tea"));
        store.put_async("a", Arc::new(1)).await?;
        store
            .run_async(async |txn| {
                let old = txn.get_for_update_async(&"a").await?;
                txn.update_async(&"b", |_| old).await?;
                txn.put("c", Arc::new(name.clone()))
            })
            .await?;
        store.remove_async(&"a").await?;
        let mut txn = store.begin_attempt_async(&mut Attempts::new()).await;
        txn.remove_async(&"z").await?;
        let (mut reader, mut shown) = (store.begin_read_only(), String::new());
        let mut cursor = reader.cursor(..);
        for row in txn.scan(..) {
            yield_now().await;
            shown += &format!("{}{} ", row?.1, cursor.next(&mut reader)?.unwrap().0);
        }
        txn.commit_async().await.map(|()| shown)
    });
    assert_eq!(shown.unwrap(), "1b teac ");
}

#[test]
fn every_call_of_a_scheduler() {
    let found = spawned(async {
        let (scheduler, row) = (Scheduler::<&'static str>::new(), &Mutex::new("old"));
        let load = async || *row.lock().unwrap();
        scheduler
            .run_async(async |txn| {
                txn.write_async(&"a").await?;
                let old = std::mem::replace(&mut *row.lock().unwrap(), "new");
                txn.on_abort(move || *row.lock().unwrap() = old);
                let prepared = txn.prepare_async().await?;
                yield_now().await;
                prepared.commit();
                Ok::<_, Error>(())
            })
            .await?;
        let mut txn = scheduler.begin_attempt_async(&mut Attempts::new()).await;
        let one = txn.read_async(&"a", load).await?;
        let all = txn.read_range_async("a".."b", load).await?;
        let first = async |_| Some(("a", *row.lock().unwrap()));
        let first = txn
            .read_range_until_async("a".., Direction::Forward, first)
            .await?;
        txn.commit_async().await.map(|()| (one, all, first))
    });
    assert_eq!(found, Ok(("new", "new", Some(("a", "new")))));
}

#[test]
fn every_call_of_the_stm() {
    alone(|| {
        let last = spawned(async {
            let var = TVar::<&'static str>::new("abc");
            stm::atomically_async(async |txn| var.modify_async(txn, |old| &old[1..]).await).await?;
            let mut txn = stm::begin_attempt_async(&mut Attempts::new()).await;
            let old = var.read_for_update_async(&mut txn).await?;
            var.replace_async(&mut txn, &old[1..]).await?;
            txn.commit_async().await.map(|()| var.read_atomic())
        });
        assert_eq!(last, Ok("c"));
    });
}

#[test]
fn an_error_need_not_be_send() {
    let message = spawned(async {
        let store = Store::<u8, u8>::new();
        let outcome: Result<u8, Box<dyn std::error::Error>> = store
            .run_async(async |txn| {
                let found = txn.get_for_update_async(&1).await?;
                Ok(found.ok_or("no such key")?)
            })
            .await;
        outcome.unwrap_err().to_string()
    });
    assert_eq!(message, "no such key");
}

#[test]
fn nor_need_a_load() {
    let (scheduler, row) = (Scheduler::<u8>::new(), Rc::new(7));
    let mut txn = scheduler.begin();
    let read = txn.read_async(&1, async || Rc::clone(&row));
    assert_eq!(futures::executor::block_on(read), Ok(Rc::new(7)));
}

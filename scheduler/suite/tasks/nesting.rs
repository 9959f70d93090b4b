//! A transaction is nested only if it begins while another's body is being polled.

use std::sync::Arc;
use std::thread;

use futures::FutureExt;
use futures::channel::oneshot;
use sgt_scheduler::stm::{self, TVar};
use sgt_scheduler::{Attempts, Error, Scheduler};

use super::patient;
use crate::support::executors::{Executor, Polled, at_once, yield_now};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;
use crate::support::tasks::{add, body};
use crate::support::watchdog::alone;

#[test]
fn tasks_that_share_a_thread_are_not_nested() {
    on(FrontEnd::ALL, |front_end| {
        for executor in Executor::all() {
            let db = patient(front_end, 2, 0);
            let task = |number: u32| {
                let (db, read) = (Arc::clone(&db), [Op::Get, Op::Claim][number as usize % 2]);
                let work = body(move |txn| add(txn, read, 0, 1).boxed());
                async move {
                    let run = || db.run_task(Attempts::new(), Arc::clone(&work));
                    // Nor are two of one task, nor a blocking helper that runs beside them.
                    let (first, second) = futures::future::join(run(), run()).await;
                    first
                        .and(second)
                        .and(db.run(&mut |txn| txn.get(1).map(drop)))
                }
                .boxed()
            };
            assert_eq!(executor.run((0..10).map(task)), vec![Ok(()); 10]);
            assert_eq!(db.settled_rows()[&0], 20);
        }
    });
}

#[test]
fn a_body_is_still_around_what_it_begins_after_moving_to_another_thread() {
    alone(|| {
        let var = TVar::new(0);
        let (resume, resumed) = oneshot::channel::<()>();
        let resumed = resumed.shared();
        let outer = Polled::waiting(stm::atomically_async(async |_| {
            resumed.clone().await.unwrap();
            let blocking = stm::atomically(|txn| var.write(txn, 1));
            Ok([
                blocking,
                stm::atomically_async(async |txn| var.write(txn, 2)).await,
            ])
        }));
        stm::atomically(|txn| var.write(txn, 3)).unwrap();
        resume.send(()).unwrap();
        let inner = thread::scope(|scope| scope.spawn(|| outer.finish()).join().unwrap());
        assert_eq!(inner, Ok([Err(Error::Nested), Err(Error::Nested)]));
        assert_eq!(var.read_atomic(), 3);
    });
}

#[test]
fn a_nested_task_that_would_wait_or_recur_for_ever_is_refused() {
    on(&[FrontEnd::Store, FrontEnd::Scheduler], |front_end| {
        let db = patient(front_end, 1, 0);
        let inner_db = Arc::clone(&db);
        let outer = body(move |txn| {
            let db = Arc::clone(&inner_db);
            Box::pin(async move {
                add(txn, Op::Claim, 0, 1).await?;
                yield_now().await;
                let inner = body(|txn| add(txn, Op::Claim, 0, 10).boxed());
                db.run_task(Attempts::new(), inner).await
            })
        });
        assert_eq!(
            at_once(db.run_task(Attempts::new(), outer)),
            Err(Error::Nested)
        );
        assert_eq!(db.settled_rows()[&0] % 10, 0);
    });
}

#[test]
fn what_a_cancelled_body_begins_as_it_is_dropped_is_nested() {
    struct Guard<'s>(&'s Scheduler<char>);

    impl Drop for Guard<'_> {
        fn drop(&mut self) {
            assert_eq!(self.0.begin().write(&'x'), Err(Error::Nested));
        }
    }

    alone(|| {
        let scheduler = Scheduler::new();
        drop(Polled::waiting(scheduler.run_async(async |txn| {
            txn.write_async(&'x').await?;
            let _guard = Guard(&scheduler);
            std::future::pending::<Result<(), Error>>().await
        })));
        assert_eq!(scheduler.stats().aborts, 2);
    });
}

//! Measuring clients that sleep inside their transactions.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use sgt_workloads::engine::{Attempt, Change, Engine, Key, Request, Session, Txn, Value};
use sgt_workloads::{EngineKind, Error, Tuning, Workload, WorkloadKind, compare};

use crate::{measure, workload};

/// Transactions that read one key, and then think.
fn one_read(think: Duration) -> Workload {
    workload(WorkloadKind::Ycsb, |s| {
        (s.keys, s.ops, s.writes, s.think) = (Some(9), Some(1), Some(0.0), think);
    })
}

const STALL: Duration = Duration::from_millis(800);

/// A table of zeros. One session stalls in its first transaction.
struct Stalling {
    sessions: AtomicUsize,
    stalled_session: usize,
}

struct Zeros {
    stall: Duration,
}

impl Engine for Stalling {
    fn session(&self) -> Box<dyn Session + '_> {
        let stalls = self.sessions.fetch_add(1, Relaxed) == self.stalled_session;
        let stall = STALL * u32::from(stalls);
        Box::new(Zeros { stall })
    }
}

impl Session for Zeros {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        sleep(std::mem::take(&mut self.stall));
        request.run(self).unwrap();
        Ok(())
    }
}

impl Txn for Zeros {
    fn read(&mut self, _: Key) -> Attempt<Value> {
        Ok(0)
    }

    fn update(&mut self, _: Key, _: Change) -> Attempt<Value> {
        unreachable!("the workload only reads")
    }
}

#[test]
fn a_transaction_that_outlasts_the_round_is_the_longest_and_leaves_the_rate_alone() {
    // The warm-up opens sessions 0 and 1.
    let engine = Stalling {
        sessions: 0.into(),
        stalled_session: 2,
    };
    let workload = one_read(Duration::from_micros(500));
    let contender = workload.load_into("stalling", |_| Ok(Box::new(engine)));
    let time = STALL / 8;
    let measured = compare(&mut [contender.unwrap()], &[2], time, &mut |_, _, _| {})
        .unwrap()
        .remove(0);
    assert!(measured.max >= STALL, "{measured:?}");
    let rate_with_drain = measured.commits as f64 / STALL.as_secs_f64();
    assert!(measured.rates[0] > 2.0 * rate_with_drain, "{measured:?}");
}

#[test]
fn a_round_is_lengthened_for_transactions_that_would_not_fit() {
    let think = Duration::from_millis(50);
    let loaded = one_read(think).load(&[EngineKind::Mutex], Tuning::default());
    let measured = measure(&mut loaded.unwrap(), &[1]).remove(0);
    assert!(measured.max >= think);
    // One client commits 20 a second, and whole transactions are counted.
    assert!((10.0..=22.0).contains(&measured.rates[0]), "{measured:?}");
}

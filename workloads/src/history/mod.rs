//! Recording what real threads commit, and checking every engine's histories.

mod checker;

use std::cell::{Cell, RefCell};
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use rand::RngExt;
use sgt_scheduler::Isolation;

use crate::client::ClientSlot;
use crate::engine::{Access, Change, Effect, Engine, Key, Request, Table, Txn, Value};
use crate::engines::Updates;
use crate::{EngineKind, GraphKind, Tuning};
use checker::{Anomaly, Committed, INITIAL, Level, Operation, check};

const KEYS: Key = 8;
const THREADS: usize = 4;
const TRANSACTIONS: usize = 1500;

struct Step {
    key: Key,
    writes: bool,
    /// Makes transactions overlap even when the threads share one core.
    yields: bool,
}

fn run_client(engine: &dyn Engine, slot: ClientSlot, clock: &AtomicU64) -> Vec<Committed> {
    let mut random = slot.random();
    let mut session = engine.session();
    // No two writes use one value, not even two attempts at one write.
    let last_written = Cell::new((slot.index as Value) << 40);
    let mut commit_one = || {
        let read_only = random.random_bool(0.25);
        let steps: Vec<Step> = (0..random.random_range(1..=5))
            .map(|_| Step {
                key: random.random_range(0..KEYS),
                writes: !read_only && random.random_bool(0.4),
                yields: random.random_bool(0.02),
            })
            .collect();
        let operations = RefCell::new(Vec::new());
        let body = |txn: &mut dyn Txn| {
            let mut operations = operations.borrow_mut();
            operations.clear();
            for &Step {
                key,
                writes,
                yields,
            } in &steps
            {
                last_written.set(last_written.get() + 1);
                let wrote = writes.then(|| last_written.get());
                let saw = match wrote {
                    Some(value) => txn.update(key, Change::Set(value))?,
                    None => txn.read(key)?,
                };
                operations.push(Operation { key, saw, wrote });
                if yields {
                    thread::yield_now();
                }
            }
            Ok(Effect::default())
        };
        let access = if read_only {
            Access::ReadOnly
        } else {
            Access::ReadWrite
        };
        let began = clock.fetch_add(1, SeqCst);
        session.execute(&Request::new(&body, access, None)).unwrap();
        Committed {
            began,
            ended: clock.fetch_add(1, SeqCst),
            operations: operations.into_inner(),
        }
    };
    (0..TRANSACTIONS).map(|_| commit_one()).collect()
}

fn record_and_check(
    engine: EngineKind,
    tuning: Tuning,
    updates: Updates,
    level: Level,
    seed: u64,
) -> Result<(), Anomaly> {
    let table = Table {
        rows: KEYS as usize,
        initial: INITIAL,
    };
    let engine: &dyn Engine = &*engine.open(table, tuning, updates).unwrap();
    let (clock, start) = (&AtomicU64::new(0), &Barrier::new(THREADS));
    let history: Vec<Committed> = thread::scope(|scope| {
        let spawn = |slot| {
            scope.spawn(move || {
                start.wait();
                run_client(engine, slot, clock)
            })
        };
        let clients: Vec<_> = ClientSlot::all(THREADS, seed).map(spawn).collect();
        clients
            .into_iter()
            .flat_map(|c| c.join().unwrap())
            .collect()
    });
    check(&history, level)
}

#[test]
fn every_engine_commits_a_serializable_history() {
    for &engine in EngineKind::CORRECT {
        let level = match engine {
            EngineKind::TicToc => Level::Serializable,
            _ => Level::Strict,
        };
        for seed in 0..3 {
            let verdict =
                record_and_check(engine, Tuning::default(), Updates::Claiming, level, seed);
            assert_eq!(verdict, Ok(()), "{engine:?}, seed {seed}");
        }
    }
}

#[test]
fn plain_updates_commit_a_serializable_history() {
    for &engine in EngineKind::ALL.iter().filter(|engine| engine.claims_keys()) {
        let verdict = record_and_check(engine, Tuning::default(), Updates::Plain, Level::Strict, 0);
        assert_eq!(verdict, Ok(()), "{engine:?}");
    }
}

#[test]
fn every_graph_and_isolation_level_keeps_its_promise() {
    let levels = [
        (Isolation::StrictSerializable, Level::Strict),
        (Isolation::Serializable, Level::Serializable),
    ];
    for engine in [EngineKind::Scheduler, EngineKind::Store] {
        for &graph in GraphKind::ALL {
            for (isolation, level) in levels {
                let tuning = Tuning { graph, isolation };
                let verdict = record_and_check(engine, tuning, Updates::Claiming, level, 7);
                assert_eq!(verdict, Ok(()), "{engine:?}, {tuning:?}");
            }
        }
    }
}

#[test]
fn without_concurrency_control_the_check_fails() {
    let fails = |seed| {
        record_and_check(
            EngineKind::None,
            Tuning::default(),
            Updates::Claiming,
            Level::Serializable,
            seed,
        )
        .is_err()
    };
    assert!((0..20).any(fails));
}

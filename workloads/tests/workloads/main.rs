//! Every workload on every engine, on real threads and in simulation.

mod thinking;

use std::time::Duration;

use sgt_workloads::engine::{Attempt, Change, Engine, Key, Request, Session, Txn, Value};
use sgt_workloads::{
    Contender, EngineKind, Error, Forecast, Measurement, Settings, Tuning, Workload, WorkloadKind,
    compare,
};

fn workload(kind: WorkloadKind, adjust: impl FnOnce(&mut Settings)) -> Workload {
    let mut settings = Settings::default();
    adjust(&mut settings);
    Workload::new(kind, &settings).unwrap()
}

/// Every workload over numbers, on so few keys that conflicts are common.
fn contended() -> impl Iterator<Item = Workload> {
    let kinds = WorkloadKind::ALL.iter().copied();
    (kinds.filter(|&kind| kind != WorkloadKind::Tpcc))
        .map(|kind| workload(kind, |s| (s.keys, s.ops) = (Some(20), Some(6))))
}

fn measure(contenders: &mut [Contender], threads: &[usize]) -> Vec<Measurement> {
    compare(
        contenders,
        threads,
        Duration::from_millis(30),
        &mut |_, _, _| {},
    )
    .unwrap()
}

fn simulate(workload: &Workload, engine: EngineKind, clients: usize) -> Forecast {
    (workload.simulate(engine, Tuning::default(), clients, 20_000)).unwrap()
}

#[test]
fn every_engine_keeps_every_invariant_on_threads() {
    for workload in contended() {
        let engines = workload.kind().engines();
        let mut contenders = workload.load(engines, Tuning::default()).unwrap();
        for measured in measure(&mut contenders, &[1, 5]) {
            let context = format!("{workload:?}: {measured:?}");
            assert_eq!(measured.violation, None, "{context}");
            assert!(measured.threads > 1 || measured.aborts == 0, "{context}");
            let has_reader = workload.kind() == WorkloadKind::LongReader && measured.threads > 1;
            assert_eq!(measured.scans.is_some(), has_reader, "{context}");
            if let ("store" | "stm", Some(scans)) = (measured.engine.as_str(), measured.scans) {
                assert_eq!(scans.aborts, 0, "{context}");
            }
        }
    }
}

#[test]
fn plain_updates_keep_every_invariant_on_threads_and_are_not_simulated() {
    let engines = Vec::from_iter(EngineKind::ALL.iter().copied().filter(|e| e.claims_keys()));
    for claiming in contended() {
        let plain = workload(claiming.kind(), |settings| {
            settings.clone_from(claiming.settings());
            settings.plain = true;
        });
        let mut contenders = plain.load(&engines, Tuning::default()).unwrap();
        for measured in measure(&mut contenders, &[5]) {
            assert_eq!(measured.violation, None, "{plain:?}: {measured:?}");
        }
        let error = plain
            .simulate(engines[0], Tuning::default(), 2, 9)
            .unwrap_err();
        assert!(error.to_string().contains("cannot be simulated"));
    }
}

#[test]
fn a_merged_counter_is_exact_and_costs_no_abort() {
    let merging = workload(WorkloadKind::Counter, |settings| {
        (settings.keys, settings.writes, settings.merge) = (Some(20), Some(0.0), true);
    });
    let engines = [EngineKind::Store, EngineKind::Stm];
    for measured in measure(
        &mut merging.load(&engines, Tuning::default()).unwrap(),
        &[5],
    ) {
        assert_eq!(
            (&measured.violation, measured.aborts),
            (&None, 0),
            "{measured:?}"
        );
    }
    let refused = merging.simulate(engines[0], Tuning::default(), 2, 9);
    assert!(
        refused
            .unwrap_err()
            .to_string()
            .contains("cannot be simulated")
    );
}

#[test]
fn every_engine_keeps_every_invariant_in_simulation() {
    for workload in contended() {
        for &engine in workload.kind().engines() {
            let forecast = simulate(&workload, engine, 8);
            assert_eq!(forecast.violation, None, "{workload:?} on {engine:?}");
            assert!(
                forecast.commits > 10,
                "{workload:?} on {engine:?}: {forecast:?}"
            );
        }
    }
}

#[test]
fn without_concurrency_control_the_readers_see_anomalies() {
    for kind in [WorkloadKind::LongReader, WorkloadKind::WriteSkew] {
        let workload = workload(kind, |settings| settings.keys = Some(20));
        let violation = simulate(&workload, EngineKind::None, 8).violation.unwrap();
        assert!(
            violation.to_string().contains("no serial order"),
            "{violation}"
        );
    }
}

/// A serial engine that loses one update: the first that changes a row.
struct Forgetful(std::sync::Mutex<Lossy>);

struct Lossy {
    rows: Vec<Value>,
    has_lost: bool,
}

impl Engine for Forgetful {
    fn session(&self) -> Box<dyn Session + '_> {
        Box::new(self)
    }
}

impl Session for &Forgetful {
    fn execute(&mut self, request: &Request<'_>) -> Result<(), Error> {
        request.run(&mut *self.0.lock().unwrap()).unwrap();
        Ok(())
    }
}

impl Txn for Lossy {
    fn read(&mut self, key: Key) -> Attempt<Value> {
        Ok(self.rows[key as usize])
    }

    fn update(&mut self, key: Key, change: Change) -> Attempt<Value> {
        let old = self.rows[key as usize];
        if self.has_lost {
            self.rows[key as usize] = change.apply(old);
        }
        self.has_lost |= change.apply(old) != old;
        Ok(old)
    }
}

#[test]
fn every_workload_catches_a_single_lost_update() {
    for workload in contended() {
        let open = |table: sgt_workloads::engine::Table| {
            let rows = vec![table.initial; table.rows];
            let has_lost = false;
            Ok(Box::new(Forgetful(Lossy { rows, has_lost }.into())) as _)
        };
        let mut contender = workload.load_into("forgetful", open).unwrap();
        assert_eq!(contender.verify(), Ok(None));
        contender.time(1, 100).unwrap();
        let violation = contender.verify().unwrap().unwrap();
        assert!(violation.to_string().contains("add up"), "{workload:?}");
    }
}

#[test]
fn a_lone_simulated_client_takes_a_step_for_each_operation_and_commit() {
    let workload = workload(WorkloadKind::Ycsb, |settings| {
        (settings.keys, settings.ops) = (Some(100), Some(4));
    });
    for &engine in workload.kind().engines() {
        let forecast = simulate(&workload, engine, 1);
        assert_eq!((forecast.commits, forecast.aborts), (20_000 / 5, 0));
        assert_eq!(forecast.share(forecast.useful_steps), 1.0, "{engine:?}");
    }
}

#[test]
fn tictoc_commits_schedules_that_silo_refuses_and_the_mutex_only_waits() {
    let workload = workload(WorkloadKind::Ycsb, |settings| {
        (settings.theta, settings.writes) = (Some(0.9), Some(0.1));
    });
    let [silo, tictoc, mutex] = [EngineKind::Occ, EngineKind::TicToc, EngineKind::Mutex]
        .map(|engine| simulate(&workload, engine, 32));
    assert!(0 < tictoc.aborts && tictoc.aborts < silo.aborts * 9 / 10);
    assert_eq!(
        (silo.blocked_steps, tictoc.blocked_steps, mutex.aborts),
        (0, 0, 0)
    );
    assert!((mutex.share(mutex.useful_steps) - 1.0 / 32.0).abs() < 0.005);
}

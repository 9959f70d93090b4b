//! The workloads of `sgt run` under criterion. An iteration is one committed transaction.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use sgt_workloads::{Settings, Tuning, Workload, WorkloadKind};

const THREADS: [usize; 2] = [1, 2];

/// Each case's name, workload, keys and skew.
const CASES: [(&str, WorkloadKind, usize, Option<f64>); 5] = [
    ("transfer-100", WorkloadKind::Transfer, 100, None),
    ("transfer-100k", WorkloadKind::Transfer, 100_000, None),
    ("smallbank", WorkloadKind::SmallBank, 100_000, None),
    ("ycsb-0", WorkloadKind::Ycsb, 100_000, Some(0.0)),
    ("ycsb-0.9", WorkloadKind::Ycsb, 100_000, Some(0.9)),
];

fn bench(criterion: &mut Criterion, name: &str, workload: &Workload) {
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(1));
    // Each sample starts its own threads, so none may be short.
    group.sampling_mode(SamplingMode::Flat);
    for &engine in workload.kind().engines() {
        // Loaded on first use, so that a filter skips the others' loading too.
        let mut loaded = None;
        for threads in THREADS {
            group.bench_function(BenchmarkId::new(engine.name(), threads), |bencher| {
                let load = || {
                    workload
                        .load(&[engine], Tuning::default())
                        .unwrap()
                        .remove(0)
                };
                let contender = loaded.get_or_insert_with(load);
                bencher.iter_custom(|commits| contender.time(threads, commits).unwrap());
            });
        }
        if let Some(contender) = loaded {
            assert_eq!(contender.verify(), Ok(None), "{name} on {}", engine.name());
        }
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for (name, kind, keys, theta) in CASES {
        let mut settings = Settings::default();
        (settings.keys, settings.theta) = (Some(keys), theta);
        bench(
            &mut criterion,
            name,
            &Workload::new(kind, &settings).unwrap(),
        );
    }
    criterion.final_summary();
}

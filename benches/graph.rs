//! The work of `sgt graph` under criterion, on all cores.

use std::thread::available_parallelism;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use sgt_workloads::graph_bench::{Bench, Mix, Setup, Variant};

fn measure(criterion: &mut Criterion, mix: Mix, acyclic: bool) {
    let mut setup = Setup::default();
    setup.acyclic = acyclic;
    let cores = available_parallelism().map_or(1, usize::from);
    let kind = if acyclic { "acyclic" } else { "plain" };
    let mut group = criterion.benchmark_group(format!("graph/{kind}/{}", mix.name()));
    group
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::Elements(1));
    for &variant in Variant::ALL {
        let threads = if variant.takes(cores) { cores } else { 1 };
        // Built on first use, so that a filtered run builds only what it measures.
        let mut built = None;
        group.bench_function(BenchmarkId::new(variant.name(), threads), |bencher| {
            let bench = built.get_or_insert_with(|| Bench::new(variant, setup, mix).unwrap());
            bencher.iter_custom(|operations| bench.time(threads, operations).unwrap());
        });
        assert_eq!(built.and_then(|bench| bench.census().violation), None);
    }
    group.finish();
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for acyclic in [false, true] {
        for &mix in Mix::ALL {
            measure(&mut criterion, mix, acyclic);
        }
    }
    criterion.final_summary();
}

//! Comparing the variants in short alternating rounds.

use std::time::Duration;

use super::mix::Mix;
use super::round::{Bench, Census, Limit};
use super::setup::Setup;
use super::variant::Variant;
use crate::Error;
use crate::rounds::{median, rounds};

/// How one variant did on one mix with one number of threads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Measurement {
    /// The graph that was measured.
    pub variant: Variant,
    /// The operations that it ran.
    pub mix: Mix,
    /// The number of threads.
    pub threads: usize,
    /// The operations a second of each round, in order.
    pub rates: Vec<f64>,
    /// The graph afterwards.
    pub census: Census,
}

impl Measurement {
    /// The median of the rounds.
    pub fn ops_per_sec(&self) -> f64 {
        median(&self.rates)
    }
}

/// Builds each variant's graph, runs `mix` on them in short alternating rounds for `time` each,
/// and verifies them. `progress` is called once for each variant and each of [`rounds`].
pub fn compare(
    variants: &[Variant],
    setup: Setup,
    mix: Mix,
    threads: usize,
    time: Duration,
    progress: &mut dyn FnMut(Variant),
) -> Result<Vec<Measurement>, Error> {
    let rounds = rounds(time);
    let limit = Limit::Time(time / rounds);
    take_turns(variants, setup, mix, threads, (rounds, limit), progress)
}

/// The number of rounds in [`compare_alike`].
pub const ALIKE_ROUNDS: u32 = 5;

/// As [`compare`], but every variant does about `operations` operations, however long it takes. So
/// in each of the [`ALIKE_ROUNDS`] the graphs are alike, even on a mix that wears them down or fills
/// them up.
pub fn compare_alike(
    variants: &[Variant],
    setup: Setup,
    mix: Mix,
    threads: usize,
    operations: u64,
    progress: &mut dyn FnMut(Variant),
) -> Result<Vec<Measurement>, Error> {
    let shares = u64::from(ALIKE_ROUNDS) * threads.max(1) as u64;
    let limit = Limit::OperationsEach(operations.div_ceil(shares));
    take_turns(
        variants,
        setup,
        mix,
        threads,
        (ALIKE_ROUNDS, limit),
        progress,
    )
}

fn take_turns(
    variants: &[Variant],
    setup: Setup,
    mix: Mix,
    threads: usize,
    (rounds, limit): (u32, Limit),
    progress: &mut dyn FnMut(Variant),
) -> Result<Vec<Measurement>, Error> {
    setup.require_memory(variants.len())?;
    let load = |&variant| Ok((variant, Bench::new(variant, setup, mix)?, Vec::new()));
    let mut cells = variants
        .iter()
        .map(load)
        .collect::<Result<Vec<_>, Error>>()?;
    for _ in 0..rounds {
        for (variant, bench, rates) in &mut cells {
            progress(*variant);
            let (operations, elapsed) = bench.round(threads, limit)?;
            rates.push(operations as f64 / elapsed.as_secs_f64());
        }
    }
    let finish = |(variant, bench, rates): (Variant, Bench, _)| Measurement {
        variant,
        mix,
        threads,
        rates,
        census: bench.census(),
    };
    Ok(cells.into_iter().map(finish).collect())
}

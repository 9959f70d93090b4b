//! The section on how the cost of an operation grows, on one thread.

mod subjects;

use std::time::{Duration, Instant};

use sgt_workloads::median;

use super::markdown::{grid, slashed};
use super::section::{Context, Findings};
use super::target::{Goal, Ratio};
use crate::cli::failure::Failure;
use subjects::{FRONT_ENDS, Shape, Subject};

const ROUNDS: u32 = 7;

const BASE: Shape = Shape {
    keys: 10_000,
    ops: 16,
    open_transactions: 0,
    open_ranges: 0,
};

/// What grows, and three sizes of it, each ten times the last.
struct Dimension {
    name: &'static str,
    sizes: [u64; 3],
    shape: fn(u64) -> Shape,
}

const DIMENSIONS: [Dimension; 4] = [
    Dimension {
        name: "keys",
        sizes: [10_000, 100_000, 1_000_000],
        shape: |keys| Shape { keys, ..BASE },
    },
    Dimension {
        name: "operations in a transaction",
        sizes: [16, 160, 1600],
        shape: |ops| Shape { ops, ..BASE },
    },
    Dimension {
        name: "open transactions",
        sizes: [100, 1000, 10_000],
        shape: |open_transactions| Shape {
            open_transactions,
            ..BASE
        },
    },
    Dimension {
        name: "open ranges",
        sizes: [100, 1000, 10_000],
        shape: |open_ranges| Shape {
            open_ranges,
            ..BASE
        },
    },
];

/// For each size, the nanoseconds an operation of each round.
type Costs = [Vec<f64>; 3];

/// `None` if the front end lacks what grows.
fn costs(
    dimension: &Dimension,
    open: subjects::Open,
    time: Duration,
) -> Result<Option<Costs>, Failure> {
    let mut costs = Costs::default();
    let mut sizes = Vec::from_iter(
        dimension
            .sizes
            .map(dimension.shape)
            .into_iter()
            .zip(&mut costs),
    );
    // The STM's open transactions are open for the whole process, so those sizes cannot take turns.
    let together = if sizes[0].0.open_transactions > 0 {
        1
    } else {
        sizes.len()
    };
    for group in sizes.chunks_mut(together) {
        let subjects = group.iter().map(|&(shape, _)| open(shape));
        let Some(mut subjects) = subjects.collect::<Result<Option<Vec<_>>, _>>()? else {
            return Ok(None);
        };
        for _ in 0..ROUNDS {
            for (subject, (shape, rounds)) in subjects.iter_mut().zip(&mut *group) {
                // The first refills the caches.
                round(&mut **subject, *shape, time / ROUNDS)?;
                rounds.push(round(&mut **subject, *shape, time / ROUNDS)?);
            }
        }
        for (subject, (shape, _)) in subjects.iter().zip(group) {
            if !subject.kept_every_update()? {
                return Err(Failure::new(format_args!(
                    "an update was lost with {shape:?}"
                )));
            }
        }
    }
    Ok(Some(costs))
}

fn round(subject: &mut dyn Subject, shape: Shape, length: Duration) -> Result<f64, Failure> {
    let batch = 1000_u64.div_ceil(shape.ops);
    let (start, mut operations) = (Instant::now(), 0);
    while operations == 0 || start.elapsed() < length {
        for _ in 0..batch {
            subject.commit_one()?;
        }
        operations += batch * shape.ops;
    }
    Ok(start.elapsed().as_nanos() as f64 / operations as f64)
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let mut rows = Vec::new();
    let mut targets = Vec::new();
    for dimension in &DIMENSIONS {
        let measure = |&(_, open)| costs(dimension, open, context.time(350));
        let row: Vec<Option<Costs>> = FRONT_ENDS.iter().map(measure).collect::<Result<_, _>>()?;
        for ((name, _), costs) in FRONT_ENDS.iter().zip(&row) {
            let Some(costs) = costs else { continue };
            let steps = (0..2).map(|step| {
                let sizes = [step, step + 1].map(|size| slashed([dimension.sizes[size] as f64]));
                (
                    sizes.join(" to "),
                    Ratio::of(&costs[step + 1], &costs[step]),
                )
            });
            let what = format!("`{name}`: cost of ten times the {}", dimension.name);
            targets.push(Goal::Under(3.0).worst_of(&what, steps));
        }
        rows.push((dimension, row));
    }
    let table = grid(
        "What grows",
        (&rows, |(dimension, _)| {
            let sizes = slashed(dimension.sizes.map(|size| size as f64));
            format!("{sizes} {}", dimension.name)
        }),
        (&[0, 1, 2], |&column: &usize| {
            format!("`{}`", FRONT_ENDS[column].0)
        }),
        |(_, row), &column| match &row[column] {
            Some(costs) => slashed(costs.iter().map(|rounds| median(rounds))),
            None => "-".to_owned(),
        },
    );
    let caption = format!("Nanoseconds an operation, the median of {ROUNDS} rounds:");
    let blocks = vec![caption, table];
    Ok(Findings { blocks, targets })
}

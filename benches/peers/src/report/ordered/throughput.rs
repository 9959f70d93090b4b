//! Reads, scans and insertions on `String` keys, beside other ordered maps.

use std::time::Duration;

use sgt_workloads::median;

use super::jobs::{KEYS, THREADS, VALUE_BYTES, Workload};
use super::maps::MAPS;
use super::round::Loaded;
use crate::cli::failure::Failure;
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use crate::machine;
use crate::report::markdown::{figure, grid};
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtLeast;
use crate::report::target::{Ratio, Target};
use crate::report::threads::conditions;

const ROUNDS: u32 = 9;

/// How many times as fast as each rival `store` should be.
const LEADS: [(&str, f64); 2] = [("mutex-btree", 1.2), ("surrealmx", 2.0)];

/// Every map's rounds on one workload.
struct Column {
    workload: Workload,
    /// Commits a second, in the order of [`MAPS`].
    rates: [Vec<f64>; MAPS.len()],
    /// The latency between cores before each round, in nanoseconds.
    latencies: Vec<f64>,
}

impl Column {
    fn measure(workload: Workload, length: Duration) -> Result<Self, Failure> {
        let progress = Progress::new(ROUNDS as usize * MAPS.len());
        let loaded = MAPS.into_iter().map(|map| Loaded::new(map, workload));
        let mut maps: Vec<Loaded> = loaded.collect::<Result<_, _>>()?;
        for map in &mut maps {
            map.round(length)?; // to warm up
        }
        let mut column = Self {
            workload,
            rates: Default::default(),
            latencies: Vec::new(),
        };
        for _ in 0..ROUNDS {
            for (map, rates) in maps.iter_mut().zip(&mut column.rates) {
                progress.step(format!("{}: {}", workload.title(), map.engine));
                column.latencies.extend(machine::cross_core_nanos());
                rates.push(map.round(length)?);
            }
        }
        maps.iter().try_for_each(Loaded::verify)?;
        Ok(column)
    }

    fn rates(&self, engine: &str) -> &[f64] {
        let position = MAPS.iter().position(|(name, _)| *name == engine);
        &self.rates[position.expect("the engine was measured")]
    }

    fn targets(&self) -> [Target; LEADS.len()] {
        LEADS.map(|(rival, goal)| {
            let what = format!("`store` ÷ `{rival}`: {}", self.workload.title());
            AtLeast(goal).target(what, Ratio::of(self.rates("store"), self.rates(rival)))
        })
    }
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let length = context.time(100);
    let columns = Workload::ALL.into_iter();
    let columns = columns.map(|workload| Column::measure(workload, length));
    let columns: Vec<Column> = columns.collect::<Result<_, _>>()?;
    let rounds = columns.iter().flat_map(|column| &column.rates);
    let latencies = columns.iter().flat_map(|column| &column.latencies);
    let blocks = vec![
        format!(
            "Thousands of commits a second on {} `String` keys with {VALUE_BYTES}-byte values, \
             with {THREADS} threads:",
            grouped(KEYS as f64)
        ),
        grid(
            "Engine",
            (&MAPS, |(engine, _)| format!("`{engine}`")),
            (&columns, |column| column.workload.title().to_owned()),
            |(engine, _), column| figure(median(column.rates(engine)) / 1e3),
        ),
        conditions(
            &Vec::from_iter(rounds.map(Vec::as_slice)),
            length * ROUNDS,
            &Vec::from_iter(latencies.copied()),
        ),
    ];
    let ordered = (columns.iter()).filter(|column| column.workload != Workload::Points);
    let targets = ordered.flat_map(Column::targets).collect();
    Ok(Findings { blocks, targets })
}

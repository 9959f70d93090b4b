//! The three maps with a million rows each, taking turns at the same work.

use std::time::Instant;

use rand::rngs::SmallRng;
use rand::seq::index;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Error;

use super::maps::{Access, Kind, Map, content};
use crate::cli::failure::Failure;

pub const ROWS: usize = 1_000_000;

/// The rows that a round draws, or for scans the fewest that it passes.
const ROUND_ROWS: usize = 100_000;

/// The fewest scans in a round.
const ROUND_SCANS: usize = 1000;

/// What each transaction does, and to how many rows.
#[derive(Clone, Copy)]
pub enum Work {
    Get(usize),
    Overwrite(usize),
    Scan(usize, Access),
}

/// A figure from each round, for each of [`Kind::ALL`].
pub type Rounds = [Vec<f64>; Kind::ALL.len()];

pub struct Loaded {
    maps: Vec<Box<dyn Map>>,
    /// What each row should hold.
    contents: Vec<u64>,
    /// The stamp of the last write.
    stamp: u64,
    rng: SmallRng,
}

impl Loaded {
    pub fn new() -> Result<Self, Failure> {
        let (rows, stamp, mut maps) = (Vec::from_iter(0..ROWS as u64), 1, Vec::new());
        for kind in Kind::ALL {
            let mut map = kind.open(true)?;
            rows.chunks(10).try_for_each(|rows| map.put(rows, stamp))?;
            maps.push(map);
        }
        Ok(Self {
            maps,
            contents: rows.iter().map(|&row| content(row, stamp)).collect(),
            stamp,
            rng: SmallRng::seed_from_u64(1),
        })
    }

    /// Nanoseconds a row for each of `works`. Each round goes through all of them, so that any two
    /// can be compared, and the first round only warms up.
    pub fn measure(&mut self, works: &[Work], rounds: usize) -> Result<Vec<Rounds>, Failure> {
        let mut all = vec![Rounds::default(); works.len()];
        for round in 0..=rounds {
            for (&work, figures) in works.iter().zip(&mut all) {
                let nanos = self.round(work)?;
                if round > 0 {
                    (figures.iter_mut().zip(nanos)).for_each(|(all, new)| all.push(new));
                }
            }
        }
        let total = self.contents.iter().sum();
        self.take_turns(ROWS, total, |map| map.scan(0, ROWS + 1, Access::ReadOnly))?;
        Ok(all)
    }

    fn round(&mut self, work: Work) -> Result<Vec<f64>, Failure> {
        match work {
            Work::Get(count) => {
                let rows = self.distinct_rows();
                let total = rows.iter().map(|&row| self.contents[row as usize]).sum();
                self.take_turns(rows.len(), total, |map| {
                    rows.chunks(count).map(|rows| map.get(rows)).sum()
                })
            }
            Work::Overwrite(count) => {
                self.stamp += 1;
                let (rows, stamp) = (self.distinct_rows(), self.stamp);
                for &row in &rows {
                    self.contents[row as usize] = content(row, stamp);
                }
                self.take_turns(rows.len(), 0, |map| {
                    rows.chunks(count)
                        .try_for_each(|rows| map.put(rows, stamp))?;
                    Ok(0)
                })
            }
            Work::Scan(count, access) => {
                let scans = (ROUND_ROWS / count).max(ROUND_SCANS);
                let starts =
                    Vec::from_iter((0..scans).map(|_| self.rng.random_range(0..=ROWS - count)));
                let total = starts
                    .iter()
                    .flat_map(|&from| &self.contents[from..][..count])
                    .sum();
                self.take_turns(scans * count, total, |map| {
                    starts
                        .iter()
                        .map(|&from| map.scan(from as u64, count, access))
                        .sum()
                })
            }
        }
    }

    fn distinct_rows(&mut self) -> Vec<u64> {
        let drawn = index::sample(&mut self.rng, ROWS, ROUND_ROWS);
        drawn.iter().map(|row| row as u64).collect()
    }

    /// Times `work` on each map, where it must read `total`. Returns the nanoseconds a row.
    fn take_turns(
        &mut self,
        rows: usize,
        total: u64,
        work: impl Fn(&mut dyn Map) -> Result<u64, Error>,
    ) -> Result<Vec<f64>, Failure> {
        let mut nanos = Vec::new();
        for (kind, map) in Kind::ALL.iter().zip(&mut self.maps) {
            let start = Instant::now();
            let read = work(&mut **map)?;
            nanos.push(start.elapsed().as_secs_f64() * 1e9 / rows as f64);
            if read != total {
                let title = kind.title();
                return Err(Failure::new(format_args!(
                    "{title} read rows that add up to {read}, not {total}"
                )));
            }
        }
        Ok(nanos)
    }
}

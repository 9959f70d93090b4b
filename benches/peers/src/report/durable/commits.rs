//! Synced commits to a large table, beside other engines.

use std::time::Duration;

use rand::RngExt;
use sgt_workloads::median;
use tempfile::TempDir;

use super::engines::{Counters, Fault, Fjall, Sgt, Sqlite, Ultima};
use crate::cli::progress::Progress;
use crate::cli::table::grouped;
use crate::report::markdown::{figure, grid};
use crate::report::repeat::repeat;
use crate::report::scratch::scratch;
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtLeast;
use crate::report::target::Ratio;

const ROUNDS: usize = 5;

/// The rows in each transaction that loads the table.
const LOADED_TOGETHER: usize = 50_000;

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    threads: usize,
    is_one_key: bool,
}

const fn case(name: &'static str, threads: usize, is_one_key: bool) -> Case {
    Case {
        name,
        threads,
        is_one_key,
    }
}

const CASES: [Case; 4] = [
    case("1 committer", 1, false),
    case("8 committers", 8, false),
    case("64 committers", 64, false),
    case("64 on one key", 64, true),
];

/// One engine's database. It stays open through all the rounds, so that they include whatever work
/// it puts off.
struct Entrant {
    name: &'static str,
    counters: Box<dyn Counters>,
    reopen: fn(&TempDir) -> Result<Box<dyn Counters>, Fault>,
    rows: u64,
    commits: u64,
    /// Commits a second in each round of each case.
    rates: [Vec<f64>; CASES.len()],
    folder: TempDir,
}

impl Entrant {
    fn load<C: Counters + 'static>(name: &'static str, rows: u64) -> Result<Self, Fault> {
        let (folder, keys) = (scratch()?, Vec::from_iter(0..rows));
        let counters = C::open(folder.path())?;
        (keys.chunks(LOADED_TOGETHER)).try_for_each(|keys| counters.increment(keys))?;
        Ok(Self {
            name,
            counters: Box::new(counters),
            reopen: |folder| Ok(Box::new(C::open(folder.path())?)),
            rows,
            commits: 0,
            rates: Default::default(),
            folder,
        })
    }

    fn round(&mut self, case: usize, time: Duration) -> Result<(), Fault> {
        let keys = if CASES[case].is_one_key { 1 } else { self.rows };
        // The threads' generators start alike in every round, so this moves them on to other rows.
        let offset = self.commits;
        let round = repeat(CASES[case].threads, time, |rng| {
            (self.counters).increment(&[(offset + rng.random_range(0..keys)) % keys])
        })?;
        self.commits += round.commits;
        self.rates[case].push(round.a_second);
        Ok(())
    }

    /// How many of its commits the counters lack, after opening the database again.
    fn lost_commits(self) -> Result<u64, Fault> {
        drop(self.counters);
        let counters = (self.reopen)(&self.folder)?;
        let sum = (0..self.rows).map(|key| counters.get(key));
        let lost = (self.rows + self.commits).checked_sub(sum.sum::<Result<u64, _>>()?);
        lost.ok_or_else(|| format!("{}: the counters are too high", self.name).into())
    }
}

pub fn measure(context: &Context) -> Result<Findings, Fault> {
    let (time, progress) = (context.time(800), Progress::new(CASES.len()));
    let rows = if context.quick { 100_000 } else { 1_000_000 };
    let mut entrants = [
        Entrant::load::<Sgt>("`durable`", rows)?,
        Entrant::load::<redb::Database>("`redb`", rows)?,
        Entrant::load::<Fjall>("`fjall`", rows)?,
        Entrant::load::<surrealmx::Database>("`surrealmx`", rows)?,
        Entrant::load::<Sqlite>("SQLite", rows)?,
        Entrant::load::<Ultima>("`ultima-db`", rows)?,
    ];
    let mut smallest = Entrant::load::<redb::Database>("`redb` with one row", 1)?;
    for (number, case) in CASES.into_iter().enumerate() {
        progress.step(case.name);
        for _ in 0..ROUNDS {
            if case.threads == 1 {
                smallest.round(number, time)?;
            }
            (entrants.iter_mut()).try_for_each(|entrant| entrant.round(number, time))?;
        }
    }
    let [ours, peers @ ..] = &entrants;
    let mut blocks = vec![
        format!(
            "Thousands of synced commits a second on {} rows, the median of {ROUNDS} rounds of {} ms:",
            grouped(rows as f64),
            time.as_millis()
        ),
        grid(
            "Engine",
            (&entrants, |entrant| entrant.name.to_owned()),
            (&[0, 1, 2, 3], |&case| CASES[case].name.to_owned()),
            |entrant, &case| figure(median(&entrant.rates[case]) / 1e3),
        ),
        format!(
            "With one committer and a table of one row, redb makes {} thousand.",
            figure(median(&smallest.rates[0]) / 1e3)
        ),
    ];
    let against_peers = |case: usize, least| {
        let ratio = |peer: &Entrant| {
            (
                peer.name.to_owned(),
                Ratio::of(&ours.rates[case], &peer.rates[case]),
            )
        };
        let what = format!("`durable` ÷ each peer: {}", CASES[case].name);
        AtLeast(least).worst_of(&what, peers.iter().map(ratio))
    };
    let alone = AtLeast(0.9).target(
        "`durable` ÷ `redb` with one row: 1 committer",
        Ratio::of(&ours.rates[0], &smallest.rates[0]),
    );
    let targets = vec![
        alone,
        against_peers(1, 0.6),
        against_peers(2, 2.5),
        against_peers(3, 5.0),
    ];
    for (number, entrant) in entrants.into_iter().enumerate() {
        let (name, commits) = (entrant.name, grouped(entrant.commits as f64));
        match entrant.lost_commits()? {
            0 => {}
            lost if number == 0 => return Err(format!("{name} lost {lost} commits").into()),
            lost => blocks.push(format!(
                "The counters of {name} lacked {lost} of its {commits} increments at the end."
            )),
        }
    }
    Ok(Findings { blocks, targets })
}

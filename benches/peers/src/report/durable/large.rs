//! Large commits: what they cost, and what a reader beside one waits.

use std::thread;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_durable::Database;
use sgt_scheduler::Value;
use sgt_workloads::median;

use super::engines::Fault;
use crate::report::markdown::{figure, grid};
use crate::report::scratch::scratch;
use crate::report::section::{Context, Findings};
use crate::report::target::Goal::AtMost;
use crate::report::target::Ratio;

const ROUNDS: usize = 5;
const VALUE_BYTES: usize = 1000;
const SAFE_ROWS: u64 = 1000;

struct Round {
    commit_millis: f64,
    /// Of each `get` beside the commit, in order of size.
    get_micros: Vec<f64>,
}

/// Commits `rows` copies of `value` to a new file. Meanwhile a thread reads rows of the same table
/// that are on disk.
fn round<V: Value + Serialize + DeserializeOwned>(rows: u64, value: &V) -> Result<Round, Fault> {
    let folder = scratch()?;
    let db = Database::open(folder.path().join("db"))?;
    let table = db.table::<u64, V>("rows")?;
    let commit = |mut keys: std::ops::Range<u64>| {
        let (mut txn, start) = (db.begin(), Instant::now());
        keys.try_for_each(|key| table.put(&mut txn, key, value.clone()))?;
        txn.commit().map(|()| start.elapsed().as_secs_f64() * 1e3)
    };
    commit(0..SAFE_ROWS)?;
    thread::scope(|scope| {
        let writer = scope.spawn(|| commit(SAFE_ROWS..SAFE_ROWS + rows));
        let mut get_micros = Vec::new();
        for key in (0..SAFE_ROWS).cycle().take_while(|_| !writer.is_finished()) {
            let start = Instant::now();
            db.get(&table, &key)?.ok_or("a row is missing")?;
            get_micros.push(start.elapsed().as_secs_f64() * 1e6);
            thread::sleep(Duration::from_micros(100));
        }
        get_micros.sort_by(f64::total_cmp);
        Ok(Round {
            commit_millis: writer.join().map_err(|_| "the writer panicked")??,
            get_micros,
        })
    })
}

pub fn measure(context: &Context) -> Result<Findings, Fault> {
    let rows = if context.quick { 10_000 } else { 100_000 };
    let mut rng = SmallRng::seed_from_u64(1);
    let bytes = Vec::<u8>::from_iter((0..VALUE_BYTES).map(|_| rng.random()));
    let text = String::from_iter(bytes.iter().map(|byte| char::from(b'a' + byte % 26)));
    let mut rounds = [Vec::new(), Vec::new()];
    for _ in 0..ROUNDS {
        rounds[0].push(round(rows, &text)?);
        rounds[1].push(round(rows, &bytes)?);
    }
    type Figure = (&'static str, fn(&Round) -> f64);
    const FIGURES: [Figure; 3] = [
        ("The commit, ms", |round| round.commit_millis),
        ("A `get` beside it, µs", |round| median(&round.get_micros)),
        ("The longest `get`, µs", |round| {
            round.get_micros.last().map_or(f64::NAN, |&last| last)
        }),
    ];
    let of = |kind: usize, (_, take): &Figure| Vec::from_iter(rounds[kind].iter().map(take));
    let blocks = vec![
        format!(
            "One commit of {} MB, the median of {ROUNDS} rounds:",
            rows as usize * VALUE_BYTES / 1_000_000
        ),
        grid(
            "Values",
            (&[0, 1], |&kind| ["`String`", "`Vec<u8>`"][kind].to_owned()),
            (&FIGURES, |(name, _)| (*name).to_owned()),
            |&kind, column| figure(median(&of(kind, column))),
        ),
    ];
    let [commit, _, longest] = &FIGURES;
    let targets = vec![
        AtMost(4.0).target(
            "Committing `Vec<u8>` ÷ `String`",
            Ratio::of(&of(1, commit), &of(0, commit)),
        ),
        AtMost(1.0).target(
            "The longest `get` of a safe row beside the commit, in milliseconds",
            Ratio::exact(median(&of(0, longest)) / 1e3),
        ),
    ];
    Ok(Findings { blocks, targets })
}

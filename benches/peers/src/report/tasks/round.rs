//! One round of tasks on one engine, beside a heartbeat.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Error;
use tokio::runtime::Runtime;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::engines::{Counters, Request};
use crate::cli::failure::Failure;

pub const TASKS: u64 = 200;
const KEYS: usize = 100_000;
const HOT_KEYS: usize = 8;
const HOT_SHARE: f64 = 0.1;
const BEAT: Duration = Duration::from_millis(1);

/// Time for the queues on the hot keys to reach their length.
const WARM_UP: Duration = Duration::from_millis(150);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Keys {
    One,
    /// Each is hot by its own chance.
    Two,
    /// Both are hot, or neither.
    TwoAlike,
    /// The same, and the lower comes first.
    TwoAlikeSorted,
}

#[derive(Clone, Copy)]
pub struct Mix {
    pub keys: Keys,
    pub write_share: f64,
}

impl Mix {
    fn draw_keys(self, rng: &mut SmallRng) -> Vec<usize> {
        let mut is_hot = rng.random_bool(HOT_SHARE);
        let draw = |rng: &mut SmallRng, is_hot| match is_hot {
            true => rng.random_range(0..HOT_KEYS),
            false => rng.random_range(HOT_KEYS..KEYS),
        };
        let first = draw(rng, is_hot);
        match self.keys {
            Keys::One => return vec![first],
            Keys::Two => is_hot = rng.random_bool(HOT_SHARE),
            Keys::TwoAlike | Keys::TwoAlikeSorted => {}
        }
        loop {
            match draw(rng, is_hot) {
                second if second == first => {}
                second if second < first && self.keys == Keys::TwoAlikeSorted => {
                    return vec![second, first];
                }
                second => return vec![first, second],
            }
        }
    }
}

pub struct Round {
    pub commits_a_second: f64,
    /// The most that the heartbeat overslept.
    pub lateness: Duration,
}

/// Returns its commits between `start` and `end`, and all its increments.
async fn client(
    counters: Arc<impl Counters>,
    mix: Mix,
    seed: u64,
    (start, end): (Instant, Instant),
) -> Result<(u64, u64), Error> {
    let (mut rng, mut commits, mut increments) = (SmallRng::seed_from_u64(seed), 0, 0);
    while Instant::now() < end {
        let (keys, writes) = (&mix.draw_keys(&mut rng), rng.random_bool(mix.write_share));
        counters.execute(Request { keys, writes }).await?;
        commits += u64::from((start..end).contains(&Instant::now()));
        increments += if writes { keys.len() as u64 } else { 0 };
    }
    Ok((commits, increments))
}

async fn heartbeat(end: Instant) -> Duration {
    let mut lateness = Duration::ZERO;
    while let before = Instant::now()
        && before < end
    {
        sleep(BEAT).await;
        lateness = lateness.max(before.elapsed().saturating_sub(BEAT));
    }
    lateness
}

pub fn run<C: Counters>(
    runtime: &Runtime,
    mix: Mix,
    seed: u64,
    time: Duration,
) -> Result<Round, Failure> {
    let counters = Arc::new(C::new(KEYS));
    let start = Instant::now() + WARM_UP;
    let window = (start, start + time);
    let (counts, lateness) = runtime.block_on(async {
        let client = |task| client(Arc::clone(&counters), mix, seed * TASKS + task, window);
        let clients = JoinSet::from_iter((0..TASKS).map(client));
        let lateness = tokio::spawn(heartbeat(window.1)).await;
        (clients.join_all().await, lateness)
    });
    let counts = Result::<Vec<_>, _>::from_iter(counts)?;
    if counters.total()? != counts.iter().map(|count| count.1).sum::<u64>() {
        return Err(Failure::new("the counters do not add up to the commits"));
    }
    let commits: u64 = counts.iter().map(|count| count.0).sum();
    Ok(Round {
        commits_a_second: commits as f64 / time.as_secs_f64(),
        lateness: lateness.map_err(Failure::new)?,
    })
}

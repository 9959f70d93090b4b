//! Repeating one transaction on several threads for a time.

use std::panic::resume_unwind;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::SmallRng;

pub struct Repeated {
    pub commits: u64,
    pub a_second: f64,
}

/// The clock runs until the last transaction has returned.
pub fn repeat<E: Send>(
    threads: usize,
    time: Duration,
    commit: impl Fn(&mut SmallRng) -> Result<(), E> + Sync,
) -> Result<Repeated, E> {
    let (ready, is_over) = (Barrier::new(threads + 1), AtomicBool::new(false));
    let client = |seed| {
        let (mut rng, mut commits) = (SmallRng::seed_from_u64(seed as u64), 0);
        ready.wait();
        while !is_over.load(Relaxed) {
            commit(&mut rng)?;
            commits += 1;
        }
        Ok::<u64, E>(commits)
    };
    thread::scope(|scope| {
        let clients = Vec::from_iter((0..threads).map(|seed| scope.spawn(move || client(seed))));
        ready.wait();
        let start = Instant::now();
        thread::sleep(time);
        is_over.store(true, Relaxed);
        let counts = clients
            .into_iter()
            .map(|client| client.join().unwrap_or_else(|panic| resume_unwind(panic)));
        let commits = counts.sum::<Result<u64, _>>()?;
        let a_second = commits as f64 / start.elapsed().as_secs_f64();
        Ok(Repeated { commits, a_second })
    })
}

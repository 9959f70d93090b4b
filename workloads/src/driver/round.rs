//! One timed round: threads start together, share nothing but a stop flag, and report at the end.

use std::panic::resume_unwind;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use super::pacer::{Pacer, Plan, Signals, Tally};
use super::trial::Trial;
use crate::Error;
use crate::client::Seat;

pub(super) fn run(trial: &dyn Trial, plan: Plan) -> Result<Tally, Error> {
    let signals = &Signals::default();
    thread::scope(|scope| {
        let spawn = |seat| {
            thread::Builder::new().spawn_scoped(scope, move || {
                let mut pacer = Pacer::new(plan, signals);
                trial.work(seat, &mut pacer).map(|()| pacer.into_tally())
            })
        };
        let workers: Result<Vec<_>, _> = Seat::all(plan.threads, plan.seed).map(spawn).collect();
        signals.stop.store(workers.is_err(), Relaxed);
        signals.start.get_or_init(Instant::now);
        let workers = workers.map_err(|cause| {
            Error::new(format_args!(
                "cannot start {} threads: {cause}",
                plan.threads
            ))
        })?;

        let mut total = Tally::new();
        for worker in workers {
            let tally = worker.join().unwrap_or_else(|panic| resume_unwind(panic))?;
            total.committers = total.committers.beside(tally.committers);
            total.scanner = total.scanner.or(tally.scanner);
            total.latency += tally.latency;
        }
        Ok(total)
    })
}

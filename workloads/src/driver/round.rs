//! One timed round: threads start together, share nothing but a stop flag, and report at the end.

use std::panic::resume_unwind;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use super::client_loop::{ClientLoop, Plan, RoundResult, Signals};
use super::loaded::Loaded;
use crate::Error;
use crate::client::ClientSlot;

pub(super) fn run(loaded: &dyn Loaded, plan: Plan) -> Result<RoundResult, Error> {
    let signals = &Signals::default();
    thread::scope(|scope| {
        let spawn = |slot| {
            thread::Builder::new().spawn_scoped(scope, move || {
                let mut client_loop = ClientLoop::new(plan, signals);
                loaded
                    .work(slot, &mut client_loop)
                    .map(|()| client_loop.into_result())
            })
        };
        let workers: Result<Vec<_>, _> = ClientSlot::all(plan.threads, plan.seed)
            .map(spawn)
            .collect();
        signals.stop.store(workers.is_err(), Relaxed);
        signals.start.get_or_init(Instant::now);
        let workers = workers.map_err(|cause| {
            Error::new(format_args!(
                "cannot start {} threads: {cause}",
                plan.threads
            ))
        })?;

        let mut total = RoundResult::new();
        for worker in workers {
            let result = worker.join().unwrap_or_else(|panic| resume_unwind(panic))?;
            total.committers = total.committers.merged(result.committers);
            total.scanner = total.scanner.or(result.scanner);
            total.longest = total.longest.max(result.longest);
            total.latency += result.latency;
        }
        Ok(total)
    })
}

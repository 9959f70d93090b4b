//! Running a test under many schedules.

use sgt_harness::effort::effort;
pub(crate) use sgt_sync::checker::thread;

/// Whether this is the long form, which has the slowest races too.
pub(crate) fn is_long() -> bool {
    effort() > 1
}

#[cfg(sgt_loom)]
mod checker {
    // Loom's threads ask for neither trait, so its race detector can be shared without `unsafe`.
    pub(crate) use std::marker::{Sized as MaybeSend, Sized as MaybeSync};

    /// Runs `body` on the shipped latches with at most one preemption, and on plain mutexes with at
    /// most two. Each tenfold effort allows one more.
    pub(crate) fn explore(body: impl Fn() + Clone + Send + Sync + 'static) {
        explore_up_to(1, body.clone());
        sgt_sync::LATCHES_ARE_MUTEXES.set(true);
        explore_up_to(2, body);
        sgt_sync::LATCHES_ARE_MUTEXES.set(false);
    }

    /// Runs `body` under every schedule with at most so many `preemptions`.
    pub(crate) fn explore_up_to(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(preemptions + super::effort().ilog10() as usize);
        builder.max_branches = 20_000;
        builder.check(body);
    }
}

#[cfg(not(sgt_loom))]
mod checker {
    pub(crate) use std::marker::{Send as MaybeSend, Sync as MaybeSync};
    use std::sync::Arc;

    use shuttle::scheduler::{PctScheduler, RandomScheduler};
    use shuttle::{Config, FailurePersistence, Runner};

    pub(crate) fn explore(body: impl Fn() + Send + Sync + 'static) {
        sample(400, body);
    }

    pub(crate) fn explore_up_to(_preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
        sample(1000, body);
    }

    /// Runs `body` under seeded schedules: `count` uniformly random ones, and as many from PCT,
    /// which stalls a thread for long.
    pub(crate) fn sample(count: usize, body: impl Fn() + Send + Sync + 'static) {
        const PCT_DEPTH: usize = 4;
        let count = count * super::effort();
        let mut config = Config::new();
        config.silence_warnings = true;
        config.failure_persistence = FailurePersistence::None;
        let (random, pct) = (
            RandomScheduler::new_from_seed(1, count),
            PctScheduler::new_from_seed(2, PCT_DEPTH, count),
        );
        let body = Arc::new(body);
        let again = Arc::clone(&body);
        Runner::new(random, config.clone()).run(move || body());
        Runner::new(pct, config).run(move || again());
    }
}

pub(crate) use checker::*;

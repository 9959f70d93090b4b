//! Seeded random histories on every front end, judged by the checkers.

use std::ops::RangeInclusive;

use rand::RngExt;
use sgt_scheduler::Error;

use crate::checkers::check;
use crate::support::Key;
use crate::support::db::Calls;
use crate::support::driver::{Client, History, Step};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::Op;
use crate::support::random::{Generator, seeds};
use crate::support::threads::{in_parallel, pause};

/// Checks one history for each seed.
fn explore(quick: u64, keys: RangeInclusive<Key>, make: fn(&mut Generator) -> History) {
    on(FrontEnd::WITH_TABLES, move |front_end| {
        let mut conflicts = 0;
        for seed in seeds(quick) {
            let history = make(&mut Generator::new(seed, front_end, keys.clone()));
            check(&history);
            conflicts += history.conflicts();
        }
        assert!(conflicts > 0, "these histories are too tame to show much");
    });
}

fn interleave(random: &mut Generator, programs: &[Vec<Op>], width: usize) -> History {
    let turns = random.turns(programs, width);
    random.setup.interleave(programs, &turns)
}

#[test]
fn a_few_transactions_on_a_few_keys() {
    explore(4000, 2..=6, |random| {
        let programs: Vec<_> = (0..6).map(|_| random.program(1..=5)).collect();
        let width = random.rng.random_range(2..=5);
        interleave(random, &programs, width)
    });
}

#[test]
fn long_histories() {
    explore(200, 4..=16, |random| {
        let programs: Vec<_> = (0..40).map(|_| random.program(1..=4)).collect();
        let width = random.rng.random_range(2..=8);
        interleave(random, &programs, width)
    });
}

#[test]
fn transactions_of_dozens_of_keys() {
    explore(150, 100..=200, |random| {
        let lengths = [60..=90, 1..=4, 1..=4, 1..=4, 60..=90, 1..=4, 1..=4, 1..=4];
        let programs = lengths.map(|length| random.program(length));
        interleave(random, &programs, 3)
    });
}

/// Long runs of deleted keys are what scans skip: as tombstones, and as a transaction's own gaps.
#[test]
fn scans_over_runs_of_deleted_keys() {
    explore(300, 12..=40, |random| {
        let lengths = [
            10..=25,
            1..=3,
            1..=3,
            10..=25,
            1..=3,
            1..=3,
            5..=10,
            1..=3,
            1..=3,
        ];
        let mut programs = lengths.map(|length| random.program(length));
        for program in programs
            .iter_mut()
            .filter(|program| program[0] == Op::Begin)
        {
            let first = random.key();
            let run = (first..random.setup.keys).take(random.rng.random_range(0..8));
            program.splice(1..1, run.map(Op::Delete));
        }
        interleave(random, &programs, 3)
    });
}

#[test]
fn many_readers_of_one_key() {
    explore(400, 2..=3, |random| {
        let mut programs: Vec<_> = (0..14).map(|_| random.program(1..=2)).collect();
        for program in programs.iter_mut().take(11) {
            program.insert(1, Op::Get(0));
        }
        interleave(random, &programs, 12)
    });
}

#[test]
fn commits_pile_up_behind_open_transactions() {
    explore(300, 4..=24, |random| {
        const SHORT: usize = 45;
        let mut programs: Vec<_> = (0..SHORT).map(|_| random.program(1..=3)).collect();
        programs[0] = vec![random.write(0), Op::Commit];
        let width = random.rng.random_range(1..=3);
        let mut turns = random.turns(&programs, width);
        for slow in SHORT..SHORT + random.rng.random_range(1..=3) {
            // It reads what the first commit overwrites, and saves its own writes for the end.
            let mut program = random.reader(4..=12);
            program.insert(1, Op::Get(0));
            for _ in 3..program.len() {
                turns.insert(random.rng.random_range(0..turns.len()), slow);
            }
            let start = (slow - SHORT) * random.rng.random_range(0..turns.len() / 3);
            turns.splice(start..start, [slow; 2]);
            if program[0] == Op::Begin && random.rng.random_bool(0.5) {
                let key = random.key();
                program.insert(program.len() - 1, random.write(key));
            }
            programs.push(program);
        }
        random.setup.interleave(&programs, &turns)
    });
}

/// Runs `clients` one after another, giving up the core now and then.
pub(crate) fn run_in_turn(clients: Vec<Client<'_>>, pauses: u64) -> Vec<Step> {
    let mut steps = Vec::new();
    for mut client in clients {
        while let Some(step) = client.step() {
            steps.push(step);
            if pauses >> (steps.len() % 64) & 1 == 1 {
                pause();
            }
        }
    }
    steps
}

fn on_real_threads(random: &mut Generator) -> History {
    const THREADS: usize = 4;
    let mut program = |thread| match thread {
        0 => random.reader(2..=6),
        _ => random.program(1..=4),
    };
    let work: Vec<Vec<_>> = (0..THREADS)
        .map(|thread| (0..12).map(|_| program(thread)).collect())
        .collect();
    let pauses: [u64; THREADS] = random.rng.random();
    let db = &*random.setup.open();
    let mut steps = in_parallel(THREADS, |thread| {
        let clients = work[thread]
            .iter()
            .map(|ops| Client::new(db, Calls::Block, ops));
        run_in_turn(clients.collect(), pauses[thread] & pauses[thread] >> 1)
    })
    .concat();
    steps.sort_by_key(|step| step.called);
    History {
        threaded: true,
        ..random.setup.finish(db, steps)
    }
}

#[test]
fn real_threads_with_readers_among_the_writers() {
    explore(150, 3..=8, on_real_threads);
}

#[test]
fn transactions_expire_at_any_moment() {
    on(
        &[FrontEnd::Store, FrontEnd::Scheduler, FrontEnd::Tables],
        |front_end| {
            let mut expiries = 0;
            for seed in seeds(400) {
                let mut random = Generator::new(seed, front_end, 3..=8);
                random.setup.limit = Some(random.rng.random_range(0..4));
                let history = if seed % 4 == 0 {
                    on_real_threads(&mut random)
                } else {
                    let programs: Vec<_> = (0..30).map(|_| random.program(1..=4)).collect();
                    interleave(&mut random, &programs, 6)
                };
                check(&history);
                let expired = |step: &&Step| matches!(step.outcome, Err(Error::Expired { .. }));
                expiries += history.steps.iter().filter(expired).count();
            }
            assert!(expiries > 0);
        },
    );
}

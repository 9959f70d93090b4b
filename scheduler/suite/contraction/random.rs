//! Seeded random schedules of many short transactions and a few slow ones.

use std::ops::Bound::Included;
use std::ops::RangeInclusive;

use rand::RngExt;
use sgt_scheduler::Isolation::StrictSerializable;

use super::{Prelude, compare};
use crate::support::Rows;
use crate::support::driver::History;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Op, Walk};
use crate::support::random::{Generator, seeds};

fn program(
    random: &mut Generator,
    length: RangeInclusive<usize>,
    writes: f64,
    scans: f64,
) -> Vec<Op> {
    let mut ops = vec![Op::Begin];
    for _ in 0..random.rng.random_range(length) {
        let key = random.key();
        ops.push(if random.rng.random_bool(writes) {
            match random.write(key) {
                Op::Merge(key, value) => Op::Put(key, value),
                write => write,
            }
        } else if random.rng.random_bool(scans) {
            let last = key + random.rng.random_range(0..3);
            Op::Scan((Included(key), Included(last)), Walk::WHOLE)
        } else {
            Op::Get(key)
        });
    }
    ops.push(random.ending());
    ops
}

/// Deleting an absent key changes nothing that a scan saw, so a store needs no edge for it, where the oracle has one.
/// The first delete of a starting row always finds it, and the others become reads.
fn delete_only_present_keys(programs: &mut [Vec<Op>], mut undeleted: Rows) {
    for op in programs.iter_mut().flatten() {
        if let Op::Delete(key) = *op
            && undeleted.remove(&key).is_none()
        {
            *op = Op::Get(key);
        }
    }
}

/// The seed picks the prelude too. `scans` is their share of the reads.
pub(super) fn history(seed: u64, front_end: FrontEnd, scans: f64) -> History {
    let mut random = Generator::new(seed, front_end, 2..=8);
    random.setup.isolation = StrictSerializable;
    let (slow, short) = (
        random.rng.random_range(1..=4),
        random.rng.random_range(3..=10),
    );
    let mut programs = Vec::from_iter((0..slow).map(|_| program(&mut random, 2..=5, 0.2, scans)));
    programs.extend((0..short).map(|_| program(&mut random, 1..=3, 0.55, scans)));
    if scans > 0.0 {
        delete_only_present_keys(&mut programs, random.setup.rows.clone());
    }
    let width = random.rng.random_range(1..=3);
    let mut turns = random.turns(&programs[slow..], width);
    turns.iter_mut().for_each(|turn| *turn += slow);
    for (txn, program) in programs[..slow].iter().enumerate() {
        for _ in program {
            turns.insert(random.rng.random_range(0..=turns.len()), txn);
        }
    }
    let prelude = Prelude::ALL[random.rng.random_range(0..Prelude::ALL.len())];
    let key = random.key();
    prelude.play(&random.setup, key, &programs, &turns)
}

fn explore(scans: f64) {
    on(FrontEnd::WITH_TABLES, move |front_end| {
        let histories = seeds(500).map(|seed| history(seed, front_end, scans));
        let conflicts = histories
            .inspect(compare)
            .map(|history| history.conflicts());
        assert!(conflicts.sum::<usize>() > 0);
    });
}

#[test]
fn point_reads_puts_and_deletes() {
    explore(0.0);
}

#[test]
fn with_scans() {
    explore(0.4);
}

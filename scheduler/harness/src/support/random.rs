//! Seeded random transactions and schedules.

use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::driver::Setup;
use super::front_end::FrontEnd;
use super::op::{Bounds, Op, Walk};
use super::{Key, LEVELS, Value, every_graph};
use crate::effort::effort;

/// The seeds of one test: usually `quick` of them.
pub fn seeds(quick: u64) -> std::ops::Range<u64> {
    0..quick * effort() as u64
}

pub struct Generator {
    pub rng: SmallRng,
    pub setup: Setup,
    /// No value is written twice, so a read names its writer.
    last_value: Value,
}

impl Generator {
    /// Picks the isolation level, the graph and the starting rows too.
    pub fn new(seed: u64, front_end: FrontEnd, keys: RangeInclusive<Key>) -> Self {
        let mut rng = SmallRng::seed_from_u64(seed);
        let keys = rng.random_range(keys);
        let present = (0..keys).filter(|_| rng.random_bool(0.6));
        let rows = present.map(|key| (key, -1 - Value::from(key))).collect();
        let isolation = LEVELS[usize::from(front_end != FrontEnd::Stm && rng.random_bool(0.3))];
        let mut setup = Setup::new(front_end, isolation, keys, rows);
        if rng.random_bool(0.5) {
            setup.options = every_graph()[rng.random_range(1..5)].clone();
        }
        setup.options = setup
            .options
            .ordered_index(rng.random())
            .strong_hashing(rng.random_bool(0.1));
        Self {
            rng,
            setup,
            last_value: 0,
        }
    }

    pub fn key(&mut self) -> Key {
        self.rng.random_range(0..self.setup.keys)
    }

    pub fn write(&mut self, key: Key) -> Op {
        self.last_value += 1;
        match self.rng.random_range(0..8) {
            0 | 1 => Op::Delete(key),
            2 | 3 if self.setup.front_end != FrontEnd::Scheduler => Op::Merge(key, self.last_value),
            _ => Op::Put(key, self.last_value),
        }
    }

    fn bounds(&mut self) -> Bounds {
        let mut ends = [self.key(), self.key()];
        if self.rng.random_bool(0.9) {
            ends.sort_unstable();
        }
        let [lower, upper] = ends.map(|key| match self.rng.random_range(0..5) {
            0 => Unbounded,
            1 | 2 => Included(key),
            _ => Excluded(key),
        });
        (lower, upper)
    }

    /// A walk from one end.
    fn one_way(&mut self, most: usize) -> Walk {
        let from_back = [0, u64::MAX][self.rng.random_range(0..2)];
        Walk { from_back, most }
    }

    fn scan(&mut self) -> Op {
        if self.rng.random_bool(0.3) {
            let most = [1, 1, 2, usize::MAX][self.rng.random_range(0..4)];
            return Op::Seek(self.bounds(), self.one_way(most));
        }
        let walk = Walk {
            from_back: [0, u64::MAX, self.rng.random()][self.rng.random_range(0..3)],
            most: [0, 1, 1, 2, 3, usize::MAX, usize::MAX][self.rng.random_range(0..7)],
        };
        Op::Scan(self.bounds(), walk)
    }

    /// Now and then, weaves a store's cursor between the first and last of `ops`.
    fn with_cursor(&mut self, mut ops: Vec<Op>) -> Vec<Op> {
        if self.setup.front_end.is_store() && self.rng.random_bool(0.25) {
            ops.insert(1, Op::Cursor(self.bounds()));
            let usual = self.one_way(1);
            for _ in 0..self.rng.random_range(1..=ops.len()) {
                let walk = if self.rng.random_bool(0.8) {
                    usual
                } else {
                    self.one_way(1)
                };
                ops.insert(self.rng.random_range(2..ops.len()), Op::Step(walk));
            }
        }
        ops
    }

    pub fn read(&mut self) -> Op {
        match self.rng.random_bool(0.7) {
            true => Op::Get(self.key()),
            false => self.scan(),
        }
    }

    pub fn ending(&mut self) -> Op {
        match self.rng.random_bool(0.88) {
            true => Op::Commit,
            false => Op::Abort,
        }
    }

    /// A transaction that only reads, declared so half of the time.
    pub fn reader(&mut self, length: RangeInclusive<usize>) -> Vec<Op> {
        let mut ops = vec![[Op::Begin, Op::BeginReadOnly][self.rng.random_range(0..2)]];
        for _ in 0..self.rng.random_range(length) {
            ops.push(self.read());
        }
        ops.push(self.ending());
        self.with_cursor(ops)
    }

    pub fn program(&mut self, length: RangeInclusive<usize>) -> Vec<Op> {
        if self.rng.random_bool(0.2) {
            return self.reader(length);
        }
        let is_store = self.setup.front_end.is_store();
        let (mut ops, mut depth) = (vec![Op::Begin], 0);
        for _ in 0..self.rng.random_range(length) {
            let key = self.key();
            match self.rng.random_range(0..20) {
                0 => ops.push(Op::Claim(key)),
                1 | 2 => ops.extend([Op::Claim(key), self.write(key)]),
                3 | 4 if is_store && depth > 0 => {
                    let chosen = self.rng.random_range(0..depth);
                    let (op, left) = match self.rng.random_range(0..5) {
                        0 => (Op::Release(chosen), chosen),
                        1 => (Op::Forget(chosen), depth - 1),
                        _ => (Op::Rollback(chosen), chosen + 1),
                    };
                    depth = left;
                    ops.push(op);
                }
                3..=5 if is_store => {
                    depth += 1;
                    ops.extend([Op::Savepoint, self.write(key)]);
                }
                6 if is_store => ops.push(Op::DeleteRange(self.bounds())),
                ..=10 => ops.push(self.write(key)),
                _ => ops.push(self.read()),
            }
        }
        ops.push(self.ending());
        self.with_cursor(ops)
    }

    /// A schedule of `programs`, begun in order with at most `width` open at a time.
    pub fn turns(&mut self, programs: &[Vec<Op>], width: usize) -> Vec<usize> {
        let mut waiting = programs.iter().map(Vec::len).enumerate();
        let mut open: Vec<_> = waiting.by_ref().take(width).collect();
        let mut turns = Vec::new();
        while !open.is_empty() {
            open.shuffle(&mut self.rng);
            let (txn, left) = &mut open[0];
            // Bursts let one transaction run from start to end inside another.
            let burst = self.rng.random_range(1..=3).min(*left);
            turns.extend(std::iter::repeat_n(*txn, burst));
            *left -= burst;
            if *left == 0 {
                open.swap_remove(0);
                open.extend(waiting.next());
            }
        }
        turns
    }
}

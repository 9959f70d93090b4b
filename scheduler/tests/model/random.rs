//! Whole transactions, drawn at random, on three threads.

use std::time::Duration;

use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Isolation;
use shuttle::rand::RngCore;

use crate::execution::{Plan, execute};
use crate::explore::sample;
use crate::fronts::{FrontEnd, InPlace, Stored, TwoTables, Vars};
use crate::script::{Access, Form, KEYS, Key, Step};

type Kind = fn(Key) -> Access;

const READS: &[Kind] = {
    use Access::*;
    &[Read, Read, Read, Read, Scan, First, Last]
};
const WRITES: &[Kind] = {
    use Access::*;
    &[Write, Write, Update, Update, Delete, Merge]
};

struct Generator {
    rng: SmallRng,
    txns: usize,
}

impl Generator {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.rng).unwrap()
    }

    fn accesses(&mut self, most: usize, write_share: f64) -> Vec<Access> {
        let count = self.rng.random_range(1..=most);
        let access = |_| {
            let writes = self.rng.random_bool(write_share);
            self.pick(if writes { WRITES } else { READS })(self.pick(&KEYS))
        };
        (0..count).map(access).collect()
    }

    fn steps(&mut self, txn: usize, most: usize, write_share: f64) -> Vec<Step> {
        use Form::*;
        let accesses = self.accesses(most, write_share).into_iter();
        let forms = [Blocking, Blocking, Blocking, Blocking, Try, Timed];
        (accesses.map(|access| Step::Access(txn, access, self.pick(&forms)))).collect()
    }

    /// A transaction in two parts, of which the first only reads.
    fn transaction(&mut self) -> (Vec<Step>, Vec<Step>) {
        self.txns += 1;
        let txn = self.txns;
        let (begin, write_share) = match self.rng.random_bool(0.25) {
            true => (Step::BeginReadOnly(txn), 0.0),
            false => (Step::Begin(txn), 0.7),
        };
        let mut opening = vec![begin];
        if write_share == 0.0 || self.rng.random_bool(0.7) {
            opening.extend(self.steps(txn, 1, 0.0));
        }
        let mut rest = self.steps(txn, 2, write_share);
        rest.push(match self.rng.random_bool(0.15) {
            true => Step::Abort(txn),
            false => Step::Commit(txn),
        });
        (opening, rest)
    }

    fn whole_transaction(&mut self) -> Vec<Step> {
        if self.rng.random_bool(0.3) {
            let write_share = self.pick(&[0.7, 0.7, 0.0]);
            let call = self.pick(&[Step::Run, Step::Run, Step::RunFirst]);
            return vec![call(self.accesses(3, write_share))];
        }
        let (opening, rest) = self.transaction();
        [opening, rest].concat()
    }

    /// Two transactions in turn, or one inside the other so that commits are retained. The outer
    /// one has only read by then, so the thread never waits for itself.
    fn script(&mut self) -> Vec<Step> {
        if self.rng.random_bool(0.5) {
            return [self.whole_transaction(), self.whole_transaction()].concat();
        }
        let (opening, rest) = self.transaction();
        [opening, self.whole_transaction(), rest].concat()
    }

    /// A setup that overwrites an open transaction's read, so that the clock runs from the threads'
    /// first commit, and a script that ends that transaction.
    fn slow_script(&mut self) -> (Vec<Step>, Vec<Step>) {
        self.txns += 2;
        let (slow, writer, key) = (self.txns - 1, self.txns, self.pick(&KEYS));
        let setup = vec![
            Step::Access(slow, Access::Read(key), Form::Blocking),
            Step::Access(writer, Access::Write(key), Form::Blocking),
            Step::Commit(writer),
        ];
        let mut script = self.whole_transaction();
        script.extend(self.steps(slow, 3, 0.4));
        script.push(self.pick(&[
            Step::Commit,
            Step::Commit,
            Step::Commit,
            Step::Abort,
        ])(slow));
        (setup, script)
    }
}

fn random_plans<F: FrontEnd>(isolation: Isolation, count: usize) {
    sample(count, move || {
        let rng = SmallRng::seed_from_u64(shuttle::rand::thread_rng().next_u64());
        let mut generator = Generator { rng, txns: 0 };
        let threads = (0..3).map(|_| generator.script()).collect();
        execute::<F>(&Plan {
            isolation,
            retention_limit: generator.pick(&[usize::MAX, usize::MAX, usize::MAX, 1, 0]),
            claim_wait: generator.pick(&[Duration::MAX, Duration::from_secs(1)]),
            ..Plan::new(Vec::new(), threads)
        });
    });
}

fn random_plans_behind_a_slow_one<F: FrontEnd>() {
    sample(400, move || {
        let rng = SmallRng::seed_from_u64(shuttle::rand::thread_rng().next_u64());
        let mut generator = Generator { rng, txns: 0 };
        let (setup, slow) = generator.slow_script();
        let threads = vec![slow, generator.script(), generator.script()];
        execute::<F>(&Plan {
            retention_limit: generator.pick(&[usize::MAX, usize::MAX, usize::MAX, 2]),
            claim_wait: generator.pick(&[Duration::MAX, Duration::from_secs(1)]),
            ..Plan::new(setup, threads)
        });
    });
}

fn random_helpers<F: FrontEnd>() {
    sample(500, move || {
        let rng = SmallRng::seed_from_u64(shuttle::rand::thread_rng().next_u64());
        let mut generator = Generator { rng, txns: 0 };
        let mut call =
            |_| generator.pick(&[Step::Run, Step::Run, Step::RunFirst])(generator.accesses(4, 0.5));
        let threads = (0..4).map(|_| (0..2).map(&mut call).collect()).collect();
        execute::<F>(&Plan::new(Vec::new(), threads));
    });
}

#[test]
fn helpers_alone_need_few_attempts() {
    random_helpers::<InPlace>();
    random_helpers::<Stored>();
    random_helpers::<Vars>();
}

#[test]
fn scheduler() {
    random_plans::<InPlace>(Isolation::StrictSerializable, 750);
    random_plans::<InPlace>(Isolation::Serializable, 250);
}

#[test]
fn store() {
    random_plans::<Stored>(Isolation::StrictSerializable, 750);
    random_plans::<Stored>(Isolation::Serializable, 250);
}

#[test]
fn tables() {
    random_plans::<TwoTables>(Isolation::StrictSerializable, 300);
}

#[test]
fn stm() {
    random_plans::<Vars>(Isolation::StrictSerializable, 750);
}

#[test]
fn scheduler_behind_a_slow_transaction() {
    random_plans_behind_a_slow_one::<InPlace>();
}

#[test]
fn store_behind_a_slow_transaction() {
    random_plans_behind_a_slow_one::<Stored>();
}

#[test]
fn stm_behind_a_slow_transaction() {
    random_plans_behind_a_slow_one::<Vars>();
}

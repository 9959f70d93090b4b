//! Every interleaving of small sets of transactions. Key 0 is present, 1 is absent, 2 is present, and 3 is the prelude's.

use sgt_scheduler::Isolation::StrictSerializable;

use super::{Prelude, compare};
use crate::support::driver::{Setup, Spec};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;

/// Compares every interleaving with the oracle, and counts the aborts.
fn exhaust(front_end: FrontEnd, prelude: Prelude, transactions: &[&str]) -> usize {
    let setup = Setup::new(front_end, StrictSerializable, 4, parse_rows("0=-1 2=-3"));
    let spec = Spec::parse(transactions);
    (spec.interleavings().iter())
        .map(|turns| prelude.play(&setup, 3, &spec.programs, turns))
        .inspect(compare)
        .map(|history| history.conflicts())
        .sum()
}

#[test]
fn every_slow_transaction_of_two_steps_beside_every_short_one() {
    const READS: [&str; 3] = ["get 0", "get 1", "scan 0..3"];
    const WRITES: [&str; 3] = ["put 0=#", "put 1=#", "delete 0"];
    on(FrontEnd::ALL, |front_end| {
        let steps = [READS, WRITES].concat();
        let mut shorts = Vec::from_iter(steps.iter().map(ToString::to_string));
        shorts.extend(
            READS
                .iter()
                .flat_map(|read| WRITES.map(|write| format!("{read}, {write}"))),
        );
        let mut conflicts = 0;
        for first in READS {
            for second in &steps {
                let slow = format!("{first} | {second}").replace('#', "1");
                for short in &shorts {
                    let pair = [&*slow, &short.replace('#', "2")];
                    conflicts += exhaust(front_end, Prelude::Participant, &pair);
                }
            }
        }
        assert!(conflicts > 0);
    });
}

fn after_each_prelude(transactions: &'static [&str]) {
    on(FrontEnd::ALL, move |front_end| {
        let conflicts = Prelude::ALL.map(|prelude| exhaust(front_end, prelude, transactions));
        assert!(conflicts.iter().all(|&count| count > 0), "{conflicts:?}");
    });
}

#[test]
fn a_cycle_through_real_time_and_a_write() {
    after_each_prelude(&["get 0 | get 1, put 2=1", "put 0=2", "put 1=3, put 2=4"]);
}

#[test]
fn a_cycle_through_real_time_and_a_read_of_an_absent_key() {
    after_each_prelude(&["get 0 | put 1=1", "delete 0", "get 1"]);
}

#[test]
fn a_cycle_through_real_time_and_a_scan() {
    after_each_prelude(&["scan 0..2 | delete 2", "put 1=1", "scan 2..3"]);
}

#[test]
fn a_key_that_is_deleted_and_put_back() {
    after_each_prelude(&[
        "get 2 | scan 0..2, put 0=1",
        "delete 0, put 2=2",
        "get 2, put 0=3",
    ]);
}

#[test]
fn two_slow_transactions_of_different_eras() {
    after_each_prelude(&[
        "get 0 | put 1=1",
        "get 1 | get 0, put 2=2",
        "get 2, put 0=3",
    ]);
}

#[test]
fn a_slow_transaction_that_aborts_between_two_others() {
    after_each_prelude(&[
        "get 0 | get 2, put 1=1",
        "get 1 | get 0, abort",
        "get 1, put 0=2, put 2=3",
    ]);
}

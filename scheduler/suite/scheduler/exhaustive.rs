//! The scheduler against the oracle, over every interleaving of small sets of transactions.

use crate::checkers::check;
use crate::support::driver::{Setup, Spec};
use crate::support::front_end::FrontEnd;
use crate::support::op::parse_rows;
use crate::support::watchdog::watched;
use crate::support::{LEVELS, every_graph};

/// Checks every interleaving at both levels on the first `graphs` variants, and counts the aborts.
fn exhaust(transactions: &[&str], graphs: usize) -> usize {
    let spec = Spec::parse(transactions);
    let schedules = spec.interleavings();
    let mut conflicts = 0;
    for isolation in LEVELS {
        let mut setup = Setup::new(FrontEnd::Scheduler, isolation, 4, parse_rows("0=5 1=10"));
        for options in every_graph().into_iter().take(graphs) {
            setup.options = options;
            for turns in &schedules {
                let history = setup.interleave(&spec.programs, turns);
                check(&history);
                conflicts += history.conflicts();
            }
        }
    }
    conflicts
}

#[test]
fn every_pair_of_two_step_transactions() {
    watched(|| {
        let steps = [
            "get 0",
            "get 1",
            "put 0=#",
            "put 1=#",
            "scan 1..3",
            "put 2=#",
        ];
        let programs = steps.map(|first| steps.map(|second| format!("{first} | {second}")));
        let programs = programs.as_flattened();
        let mut conflicts = 0;
        for (index, a) in programs.iter().enumerate() {
            for b in &programs[index..] {
                conflicts += exhaust(&[&a.replace('#', "100"), &b.replace('#', "200")], 1);
            }
        }
        assert!(conflicts > 0);
    });
}

#[test]
fn triples_on_every_graph() {
    const SETS: [[&str; 3]; 5] = [
        // A cycle through a committed transaction, and one through real time.
        ["get 0 | get 1", "put 0=1", "put 1=2"],
        // The path through the second vanishes.
        ["get 0 | get 1", "put 0=1 | abort", "put 0=2, put 1=3"],
        // Phantoms.
        ["scan 2..4 | put 0=1", "put 2=2", "scan 0..3"],
        // A deadlock of three.
        [
            "put 0=1 | put 1=2, abort",
            "put 1=3 | put 2=4",
            "put 2=5 | get 0, abort",
        ],
        // Upgrades of one key.
        ["get 0 | put 0=1", "get 0, delete 0", "claim 0, put 0=2"],
    ];
    watched(|| {
        for set in SETS {
            assert!(exhaust(&set, usize::MAX) > 0, "no abort in {set:?}");
        }
    });
}

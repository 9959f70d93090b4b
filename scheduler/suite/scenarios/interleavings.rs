//! Every interleaving of three of PostgreSQL's isolation tests. The counts of those with an abort
//! come from a separate model of the design.

use crate::checkers::check;
use crate::support::LEVELS;
use crate::support::driver::{Setup, Spec};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;

/// `aborting` is the count at each of [`LEVELS`].
fn count(rows: &'static str, txns: &'static [&str], interleavings: usize, aborting: [usize; 2]) {
    on(FrontEnd::ALL, move |front_end| {
        let spec = Spec::parse(txns);
        let schedules = spec.interleavings();
        assert_eq!(schedules.len(), interleavings);
        let levels = if front_end == FrontEnd::Stm { 1 } else { 2 };
        for (isolation, expected) in LEVELS.into_iter().zip(aborting).take(levels) {
            let setup = Setup::new(front_end, isolation, 8, parse_rows(rows));
            let histories = (schedules.iter()).map(|turns| setup.interleave(&spec.programs, turns));
            let found = histories
                .inspect(check)
                .filter(|h| h.conflicts() > 0)
                .count();
            if front_end != FrontEnd::Scheduler {
                assert_eq!(found, expected, "{isolation:?}");
            }
        }
    });
}

#[test]
fn two_ids() {
    let txns = &["get 1, put 1=11", "get 1, put 2=21", "get 2"];
    count("1=10 2=20", txns, 90, [4, 0]);
}

/// Key 0 is the day, and the receipts are from 1 on.
#[test]
fn receipt_report() {
    let txns = &["get 0, put 3=30", "put 0=2", "get 0 | scan 1..8"];
    count("0=1 1=10 2=20", txns, 210, [4, 4]);
}

#[test]
fn total_cash() {
    let txns = &["get 1, put 1=11 | scan", "get 2, put 2=21 | scan"];
    count("1=10 2=20", txns, 20, [12, 12]);
}

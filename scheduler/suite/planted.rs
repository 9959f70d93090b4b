//! Each checker, catching a fault planted in a history that it had passed.

use std::ops::Bound::Unbounded;

use sgt_scheduler::Isolation::{Serializable, StrictSerializable};

use crate::checkers::{check, judge, scheduler_oracle};
use crate::support::driver::{History, Setup, Spec};
use crate::support::front_end::FrontEnd::{self, Scheduler, Store};
use crate::support::op::{Op, Reply, Walk, parse_rows};

/// Runs the transactions on the rows `1=10 2=20`.
fn sound(front_end: FrontEnd, transactions: &[&str], turns: &[usize]) -> History {
    let setup = Setup::new(front_end, StrictSerializable, 4, parse_rows("1=10 2=20"));
    let history = setup.interleave(&Spec::parse(transactions).programs, turns);
    check(&history);
    history
}

/// Steps 0 and 1 read, 2 and 3 write, 4 commits, and the store fails 5.
fn write_skew(front_end: FrontEnd) -> History {
    let transactions = ["get 1, put 2=21", "get 2, put 1=11"];
    sound(front_end, &transactions, &[0, 1, 0, 1, 0, 1])
}

#[track_caller]
fn assert_caught(verdict: Result<(), String>, reason: &str) {
    let fault = verdict.expect_err("the planted fault went unseen");
    assert!(fault.contains(reason), "caught for another reason: {fault}");
}

#[test]
fn replay_catches_write_skew() {
    let mut history = write_skew(Store);
    history.steps[5].outcome = Ok(Reply::Done);
    history.final_rows = parse_rows("1=11 2=21");
    assert_caught(judge(&history), "no serial order");
}

#[test]
fn replay_catches_a_lost_write() {
    let mut history = write_skew(Store);
    history.final_rows = parse_rows("1=10 2=20");
    assert_caught(judge(&history), "no serial order");
}

#[test]
fn replay_catches_a_stale_read_only_where_real_time_counts() {
    let mut history = sound(Store, &["put 1=11", "get 1"], &[0, 0, 1, 1]);
    history.steps[2].outcome = Ok(Reply::Value(Some(10)));
    assert_caught(judge(&history), "no serial order");
    history.setup.isolation = Serializable;
    check(&history);
}

#[test]
fn replay_catches_half_a_commit_seen_by_an_aborted_transaction() {
    let transactions = ["get 1, get 2, abort", "put 1=11, put 2=21"];
    let mut history = sound(Store, &transactions, &[0, 1, 1, 1, 0, 0]);
    history.steps[4].outcome = Ok(Reply::Value(Some(21)));
    assert_caught(judge(&history), "inconsistent state");
}

#[test]
fn the_digest_catches_a_phantom_and_a_scan_out_of_order() {
    let mut history = sound(Store, &["scan, scan", "put 3=30"], &[0, 1, 1, 0]);
    history.steps[3].outcome = Ok(Reply::Entries(vec![(1, 10), (2, 20), (3, 30)]));
    assert_caught(judge(&history), "key 3 changed");
    history.steps[0].outcome = Ok(Reply::Entries(vec![(2, 20), (1, 10)]));
    assert_caught(judge(&history), "out of order");
}

#[test]
fn the_digest_catches_a_row_that_a_cursor_skips() {
    let (all, step) = (
        (Unbounded, Unbounded),
        Op::Step(Walk {
            most: 1,
            ..Walk::WHOLE
        }),
    );
    let setup = Setup::new(Store, StrictSerializable, 4, parse_rows("1=10 2=20"));
    let mut history = setup.interleave(
        &[vec![
            Op::Cursor(all),
            step,
            Op::Put(2, 21),
            step,
            Op::Commit,
        ]],
        &[],
    );
    check(&history);
    history.steps[3].outcome = Ok(Reply::Entries(Vec::new()));
    assert_caught(judge(&history), "key 2 changed");
}

#[test]
fn a_plain_read_that_fails_is_caught() {
    let mut history = write_skew(Store);
    history.steps[5].op = Op::Get(3);
    assert_caught(judge(&history), "never may");
}

#[test]
fn an_edge_from_a_read_that_never_happened_is_caught() {
    let mut history = write_skew(Store);
    history.steps[0].op = Op::Begin;
    assert_caught(judge(&history), "not real");
}

#[test]
fn the_oracle_catches_a_missed_cycle_and_a_needless_abort() {
    let mut history = write_skew(Scheduler);
    history.steps[3].outcome = Ok(Reply::Done);
    assert_caught(scheduler_oracle::agrees(&history), "has a cycle");

    let mut history = write_skew(Scheduler);
    history.steps[0].op = Op::Get(3);
    assert_caught(scheduler_oracle::agrees(&history), "has no cycle");
}

#[test]
fn the_oracle_catches_a_read_that_did_not_wait() {
    let mut history = sound(Scheduler, &["put 1=11", "get 1"], &[0, 1]);
    history.steps[1].outcome = Ok(Reply::Value(Some(11)));
    assert_caught(scheduler_oracle::agrees(&history), "waits for [");
}

//! The small protocols, a race each. The notation is that of [`parse`]; `x` and `z` start present
//! and `y` absent. A transaction that no script ends is committed afterwards.
//!
//! A race is a setup and a script for each thread. Here transaction 1 scans from `y` and then reads
//! it, while transaction 2 inserts it:
//!
//! ```ignore
//! race::<Stored>("b1 b2", ["f1(y) r1(y)", "w2(y) c2"]);
//! ```

use sgt_scheduler::Isolation;

use crate::execution::{Plan, execute};
use crate::explore::{explore, explore_up_to, is_long};
use crate::fronts::{FrontEnd, InPlace, Stored, TwoTables, Vars};
use crate::script::parse;

fn race_under<F: FrontEnd>(adjust: fn(&mut Plan), setup: &str, threads: [&str; 2]) {
    let mut plan = Plan::new(parse(setup), threads.map(parse).into());
    adjust(&mut plan);
    explore(move || execute::<F>(&plan));
}

fn race<F: FrontEnd>(setup: &str, threads: [&str; 2]) {
    race_under::<F>(|_| {}, setup, threads);
}

/// A race that takes loom a minute with two preemptions, so that the quick form allows only one.
fn slow_race<F: FrontEnd>(adjust: fn(&mut Plan), setup: &str, threads: [&str; 2]) {
    let mut plan = Plan::new(parse(setup), threads.map(parse).into());
    adjust(&mut plan);
    match is_long() || cfg!(sgt_shuttle) {
        true => explore(move || execute::<F>(&plan)),
        false => explore_up_to(1, move || execute::<F>(&plan)),
    }
}

mod park_and_wake {
    use super::*;

    #[test]
    fn a_reader_waits_for_a_commit() {
        race::<InPlace>("w1(x) b2", ["r2(x)", "c1"]);
        // Having had an edge, 1 commits under its latch.
        race::<InPlace>("r3(x) w1(x) a3 b2", ["r2(x)", "c1"]);
    }

    #[test]
    fn a_writer_waits_for_an_undo() {
        race::<InPlace>("w1(x) b2", ["u2(x)", "a1"]);
    }

    #[test]
    fn a_failed_writer_holds_its_key_until_it_has_undone() {
        race::<InPlace>("r1(z) w1(x) w2(z) c2 b3", ["r3(x)", "r1(z) a1"]);
    }

    #[test]
    fn a_deadlock_is_a_cycle() {
        race::<InPlace>("w1(x) w2(z)", ["u1(z) c1", "u2(x) c2"]);
    }

    #[test]
    fn a_claimant_waits_for_the_last() {
        race::<Stored>("u1(x) b2", ["u2(x)", "c1"]);
    }

    #[test]
    fn a_deadlock_of_claims_is_broken() {
        race::<Stored>("u1(x) u2(z)", ["u1(z) a1", "u2(x) a2"]);
    }
}

mod merges {
    use super::*;

    #[test]
    fn two_merges_both_count() {
        race::<Stored>("m1(y) m2(y)", ["c1", "c2"]);
        race::<Vars>("m1(x) m1(z) m2(z) m2(x)", ["c1", "c2"]);
    }

    #[test]
    fn a_read_of_its_own_merge_meets_another() {
        race::<Stored>("m1(x) m2(x)", ["r1(x) c1", "c2"]);
    }

    #[test]
    fn a_merge_that_inserts_meets_a_scan() {
        race::<Stored>("b1 m2(y) m2(z)", ["s1(y)", "c2"]);
    }
}

mod load_against_write {
    use super::*;

    #[test]
    fn a_writer_waits_for_a_load() {
        race::<InPlace>("b1 b2", ["r1(x)", "w2(x) c2"]);
    }

    #[test]
    fn the_next_load_publishes_the_end_of_the_last() {
        // `y` is in another bucket than `x`, so no latch orders its load before the write.
        race::<InPlace>("b1 b2", ["r1(x) r1(y)", "w2(x) c2"]);
    }

    #[test]
    fn a_reader_sees_all_of_a_commit_or_none() {
        race::<Stored>("b1 w2(x) w2(z)", ["r1(z) r1(x)", "c2"]);
        race::<Vars>("b1 w2(x) w2(z)", ["r1(x) r1(z)", "c2"]);
    }

    #[test]
    fn of_two_skewed_writes_one_fails() {
        race::<Vars>("r1(x) r2(z) w1(z) w2(x)", ["c1", "c2"]);
    }

    #[test]
    fn a_doomed_commit_gets_no_other_refused() {
        // 2 follows 1 for `x`, and only then meets its cycle with 3 on `y`.
        let setup = "r1(x) w1(z) r2(z) r2(y) w2(x) w2(y) w3(y) c3";
        slow_race::<Vars>(|_| {}, setup, ["c1", "c2"]);
    }

    #[test]
    fn commits_latch_in_one_order() {
        race::<Vars>("w1(x) w1(z) w2(z) w2(x)", ["c1", "c2"]);
    }
}

mod range_against_insert {
    use super::*;

    #[test]
    fn the_first_range_read_meets_a_write() {
        race::<InPlace>("b1 b2", ["s1(x) s1(x)", "w2(y) c2"]);
    }

    #[test]
    fn a_range_reader_leaves_as_a_write_comes() {
        race::<InPlace>("s3(x) c3 b1 b2", ["s1(y) c1", "w2(y) c2"]);
    }

    #[test]
    fn a_read_that_stops_early_meets_a_write() {
        race::<InPlace>("s3(x) c3 b1 b2", ["f1(y) r1(y)", "w2(y) c2"]);
        race::<InPlace>("s3(x) c3 b1 b2", ["f1(x)", "w2(z) c2"]);
    }

    #[test]
    fn a_scan_meets_an_insert_between_cells_that_it_has_fetched() {
        race::<Stored>("s3(z) c3 b1 b2 w2(y) w2(z)", ["s1(x) r1(y)", "c2"]);
        race::<Stored>(
            "w3(y) s3(z) c3 o4 d5(y) c5 b1 b2 w2(y)",
            ["s1(x) r1(y)", "c2"],
        );
    }

    #[test]
    fn a_snapshots_scan_meets_a_key_that_becomes_a_tombstone_or_returns() {
        race::<Stored>("s3(z) c3 o1 d2(z)", ["s1(y)", "c2"]);
        race::<Stored>("s3(z) c3 o1 d2(z) c2 w4(z)", ["s1(y)", "c4 r5(z) c5"]);
    }

    #[test]
    fn a_reader_becomes_a_snapshot_as_it_looks_for_tombstones() {
        // Its edge to 5 anchors 3, so the commit of 1 opens its snapshot.
        let setup = "s9(z) c9 d4(z) r1(x) w2(x) c2 o3 r3(x) w5(x) c5";
        race::<Stored>(setup, ["s3(y) r3(z)", "c1 c4"]);
    }

    #[test]
    fn a_scan_meets_an_insert() {
        race::<Stored>("s3(z) c3 b1 b2", ["f1(y) r1(y)", "w2(y) c2"]);
    }

    #[test]
    fn the_first_scan_meets_an_insert() {
        race::<Stored>("b1 b2", ["f1(y) r1(y)", "w2(y) c2 s3(x)"]);
    }

    #[test]
    fn the_first_scan_meets_another() {
        race::<Stored>("b1 b2", ["s1(x)", "s2(x)"]);
    }

    #[test]
    fn the_first_scan_meets_the_removal_and_return_of_a_key() {
        race::<Stored>("b1 d2(z) b3", ["s1(y) r1(z)", "c2 w3(z) c3 s4(x)"]);
    }

    #[test]
    fn a_scan_meets_the_removal_and_return_of_a_key() {
        race::<Stored>("s4(z) c4 b1 d2(z) b3", ["s1(y) r1(z)", "c2 w3(z) c3"]);
    }

    #[test]
    fn an_empty_cell_is_removed_as_it_is_written() {
        race::<Stored>("r1(y) b2", ["a1", "w2(y) c2"]);
    }

    #[test]
    fn an_empty_cell_is_removed_as_it_is_read() {
        race::<Stored>("r1(y) b2 b3", ["a1", "r2(y) w3(y) c3 r2(y)"]);
    }

    #[test]
    fn a_key_is_deleted_as_it_is_read_and_written() {
        race::<Stored>("b1 d2(x)", ["r1(x) w1(x) c1", "c2"]);
    }
}

mod scan_against_overwrite {
    use super::*;

    #[test]
    fn a_row_is_flagged_as_it_is_overwritten() {
        race::<Stored>("s3(y) c3 w4(z) c4 b1 w2(z)", ["f1(y) r1(z)", "c2"]);
    }

    #[test]
    fn a_row_that_is_flagged_already_is_deleted_as_it_is_passed() {
        race::<Stored>("s3(x) c3 b1 d2(z) w2(x)", ["s1(x) r1(z)", "c2"]);
    }

    #[test]
    fn a_scan_leaves_its_stamp_as_a_slow_write_comes() {
        race::<Stored>("r1(x) w2(x) c2 w1(z) s3(y)", ["c1", "c3"]);
    }
}

mod across_tables {
    use super::*;

    #[test]
    fn a_reader_sees_all_of_a_commit_or_none() {
        race::<TwoTables>("b1 w2(x) w2(z)", ["r1(z) r1(x)", "c2"]);
        race::<TwoTables>("w2(z) w2(x)", ["o1 r1(x) r1(z)", "c2"]);
    }

    #[test]
    fn commits_latch_tables_in_one_order() {
        race::<TwoTables>("m1(x) m1(z) m2(z) m2(x)", ["c1", "c2"]);
    }
}

mod removal_against_a_new_edge {
    use super::*;

    #[test]
    fn a_writer_leaves_as_it_is_read() {
        race::<Stored>("r1(x) w2(x) b3 c2", ["c1", "r3(x) c3"]);
        race::<InPlace>("r1(x) w2(x) b3 c2", ["c1", "r3(x) c3"]);
    }

    #[test]
    fn a_reader_leaves_as_it_is_overwritten() {
        race::<Vars>("r1(x) w2(x)", ["c1", "c2"]);
    }

    #[test]
    fn a_commit_lengthens_a_cascade() {
        race::<Vars>("r1(x) w2(x) c2 w3(x)", ["a1", "c3"]);
    }

    #[test]
    fn a_clock_leaves_as_it_is_followed() {
        race::<Vars>("r1(x) w2(x) c2", ["a1", "r3(z) c3"]);
    }

    #[test]
    fn a_path_vanishes_as_a_version_is_chosen() {
        // 1 leads to 3 only through 2 and the open 4.
        let setup = "r1(x) b3 w2(x) c2 r4(x) r4(z) w3(z) w3(y) c3";
        race::<Vars>(setup, ["a4", "r1(z) r1(y)"]);
    }

    #[test]
    fn a_path_appears_as_a_version_is_chosen() {
        // 2 precedes 3, and its commit puts it after 1.
        let setup = "r1(x) r2(z) w3(z) w3(y) c3 w2(x)";
        race::<Vars>(setup, ["r1(z) r1(y)", "c2"]);
    }
}

mod snapshot_against_commit {
    use super::*;

    #[test]
    fn a_snapshot_sees_all_of_a_commit_or_none() {
        race::<Vars>("w2(x) w2(z)", ["o1 r1(x) r1(z)", "c2"]);
    }

    #[test]
    fn a_snapshot_scan_meets_an_insert() {
        race::<Stored>("s3(z) c3 b2", ["o1 s1(y) r1(y)", "w2(y) c2"]);
    }

    #[test]
    fn a_reader_becomes_a_snapshot_as_it_reads() {
        let setup = "r1(x) w2(x) c2 o3 r3(z) w4(z)";
        race::<Vars>(setup, ["r3(z)", "c1 c4"]);
    }

    #[test]
    fn a_write_falls_between_a_snapshot_and_its_readers_change_of_phase() {
        // Its edge to 5 anchors 3, so the commit of 1 opens its snapshot. 4 needs no edge from 3, so
        // nothing holds it up.
        let setup = "r1(x) w4(z) w2(x) c2 o3 r3(x) w5(x) c5";
        race::<Vars>(setup, ["c1", "c4 r3(z) r3(z)"]);
        race::<Stored>(setup, ["c1", "c4 r3(z) r3(z)"]);
    }

    #[test]
    fn a_lone_commit_is_stamped_before_those_who_find_it_gone() {
        // 2 overwrites what 1 read, so a snapshot that has 2 must have 1.
        race::<Vars>("r1(x) w1(z) w2(x)", ["c1", "c2 o3 r3(x) r3(z)"]);
        race::<Stored>("r1(x) w1(z) w2(x)", ["c2 o3 r3(x) r3(z)", "c1"]);
        race::<Stored>("r1(x) w1(z) w2(x)", ["c1", "c2 o3 r3(x) r3(z)"]);
    }

    #[test]
    fn a_snapshot_opens_as_a_writer_leaves() {
        // Real-time order would make the snapshot wait for the writer to leave.
        let no_clock = |plan: &mut Plan| plan.isolation = Isolation::Serializable;
        let setup = "r1(x) w2(x) w2(z) c2";
        race_under::<Stored>(no_clock, setup, ["c1", "o3 r3(x) r3(z)"]);
    }

    #[test]
    fn a_writer_turns_a_short_reader_into_a_snapshot() {
        race::<Vars>("w2(x) w2(z)", ["run:r(x),r(z),r(x)", "c2"]);
    }

    #[test]
    fn a_snapshot_whose_version_has_gone_closes_as_a_writer_leaves() {
        // `y` comes and goes while 4 keeps its cell, and then 4 is retained behind 5.
        let setup = "w4(y) o1 w2(y) c2 d3(y) c3 r5(y) c4 r6(y)";
        race::<Stored>(setup, ["c1", "c5"]);
    }

    #[test]
    fn a_snapshot_closes_as_a_version_is_kept_for_it() {
        race::<Stored>("o1 d2(x)", ["c1", "c2"]);
    }
}

mod writing_against_expiry {
    use super::*;

    fn retain_nothing(plan: &mut Plan) {
        plan.retention_limit = 0;
    }

    #[test]
    fn a_write_meets_its_own_expiry() {
        slow_race::<InPlace>(retain_nothing, "r1(x) w2(x)", ["u1(z) c1", "c2 r3(z)"]);
    }

    #[test]
    fn a_prepare_meets_its_own_expiry() {
        race_under::<InPlace>(retain_nothing, "r1(x) w2(x)", ["c1", "c2"]);
    }

    #[test]
    fn a_read_meets_its_own_expiry() {
        race_under::<Vars>(retain_nothing, "r1(x) w2(x) w2(z)", ["r1(z)", "c2"]);
    }

    #[test]
    fn a_commit_meets_its_own_expiry() {
        slow_race::<Vars>(retain_nothing, "r1(x) r2(z) w1(z) w2(x)", ["c1", "c2"]);
    }
}

mod queues {
    use super::*;

    #[test]
    fn a_newcomer_meets_a_woken_writer() {
        race::<InPlace>("w1(x) b2 b3", ["u2(x) c2", "c1 u3(x) c3"]);
    }

    #[test]
    fn a_newcomer_meets_a_woken_reader() {
        race::<InPlace>("w1(x) b2 b3", ["r2(x)", "c1 u3(x) c3"]);
    }

    #[test]
    fn a_reader_that_writes_passes_the_writer_that_waits_for_it() {
        race::<InPlace>("b1 b2", ["r1(x) u1(x) c1", "w2(x) c2"]);
    }

    #[test]
    fn a_newcomer_meets_a_range_read_that_was_overtaken() {
        race::<InPlace>("s9(z) c9 w1(x) b2 b3 b4", ["s2(x)", "w3(y) c1 c3 w4(z) c4"]);
    }

    #[test]
    fn a_newcomer_meets_a_claim_that_was_passed_over() {
        race::<Stored>("u1(x) b2 b3 b4", ["u2(x) a2", "a1 u3(x) a3 u4(x) a4"]);
    }
}

mod priority {
    use super::*;

    #[test]
    fn a_commit_meets_a_protected_read() {
        race::<Vars>("", ["first:r(x),w(x)", "run:w(x)"]);
    }

    #[test]
    fn an_insert_meets_a_protected_scan() {
        race::<Stored>("run:s(z)", ["first:f(y),w(y)", "run:w(y)"]);
    }

    #[test]
    fn a_write_meets_a_protected_read() {
        race::<InPlace>("", ["first:r(x),w(x)", "run:w(x)"]);
    }

    #[test]
    fn a_deadlock_wounds_the_other() {
        race::<InPlace>("", ["first:w(x),w(z)", "run:w(z),w(x)"]);
    }

    #[test]
    fn two_ask_for_it_at_once() {
        race::<Vars>("", ["first:r(x),w(x)", "first:r(x),w(x)"]);
    }
}

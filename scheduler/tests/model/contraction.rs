//! The rules of contraction, a race each, in the notation of [`races`](crate::races).
//!
//! Most start from [`SLOW`]. Whatever begins after that follows transaction 1 in real time, so a
//! lost stamp or edge lets 1 commit, or read, what no serial order allows.

use crate::execution::{Plan, execute};
use crate::explore::{explore, is_long};
use crate::fronts::{FrontEnd, InPlace, Stored, Vars};
use crate::script::parse;

/// 2 is retained behind the open 1, and has made a clock vertex.
const SLOW: &str = "r1(x) w2(x) c2";

fn race<F: FrontEnd>(setup: &str, threads: [&str; 2], ending: &str) {
    let plan = Plan {
        ending: parse(ending),
        ..Plan::new(parse(setup), threads.map(parse).into())
    };
    explore(move || execute::<F>(&plan));
}

/// A race that loom runs only in the long form.
fn long_race<F: FrontEnd>(setup: &str, threads: [&str; 2], ending: &str) {
    if is_long() || cfg!(sgt_shuttle) {
        race::<F>(setup, threads, ending);
    }
}

mod the_first_tick {
    use super::*;

    const SETUP: &str = "r1(x) w2(x)";

    #[test]
    fn meets_a_begin_and_a_fast_commit() {
        race::<Vars>(SETUP, ["c2", "r3(z) c3"], "w1(z)");
        long_race::<Stored>(SETUP, ["c2", "w3(z) c3"], "r1(z)");
        long_race::<InPlace>(SETUP, ["c2", "w3(z) c3"], "r1(z)");
    }

    #[test]
    fn meets_a_begin_whose_edge_it_implies() {
        // With an id from after the tick, 3 gets no edge from 2, so it must leave a stamp.
        race::<Vars>(SETUP, ["c2", "b3"], "r3(x) r3(z) c3 w1(z)");
    }

    #[test]
    fn meets_a_commit_that_began_before_it() {
        let setup = format!("{SETUP} w3(z)");
        long_race::<Vars>(&setup, ["c2", "c3 u4(z) c4"], "r1(z)");
    }

    #[test]
    fn meets_the_taking_of_a_block_of_ids() {
        // 3 must not get its id from a block that 4 took just before the tick.
        race::<Vars>(SETUP, ["c2", "b4"], "a4 r3(z) c3 w1(z)");
    }
}

mod a_stamped_commit {
    use super::*;

    #[test]
    fn leaves_a_read_as_the_key_is_written() {
        let setup = format!("{SLOW} r3(z)");
        race::<Vars>(&setup, ["c3", "w1(z) c1"], "");
        race::<InPlace>(&setup, ["c3", "w1(z) c1"], "");
    }

    #[test]
    fn leaves_a_write_as_the_key_is_read() {
        let setup = format!("{SLOW} w3(z)");
        race::<Vars>(&setup, ["c3", "r1(z)"], "");
        race::<InPlace>(&setup, ["c3", "r1(z)"], "");
    }

    #[test]
    fn leaves_a_write_as_the_key_is_written() {
        let setup = format!("{SLOW} w3(z)");
        race::<Vars>(&setup, ["c3", "w1(z) c1"], "");
        long_race::<Stored>(&setup, ["c3", "u1(z) c1"], "");
        long_race::<InPlace>(&setup, ["c3", "w1(z) c1"], "");
    }

    #[test]
    fn leaves_an_absent_key_as_it_is_inserted() {
        race::<Stored>(&format!("{SLOW} r3(y)"), ["c3", "w1(y) c1"], "");
    }

    #[test]
    fn leaves_a_tombstone_as_it_is_scanned() {
        let setup = format!("s9(z) c9 {SLOW} d3(z)");
        long_race::<Stored>(&setup, ["c3", "s1(y)"], "");
    }

    #[test]
    fn leaves_a_range_as_a_key_is_inserted() {
        let setup = format!("{SLOW} s3(y)");
        race::<Stored>(&setup, ["c3", "w1(y) c1"], "");
        race::<InPlace>(&setup, ["c3", "w1(y) c1"], "");
    }

    #[test]
    fn leaves_an_insert_as_its_range_is_read() {
        let setup = format!("s9(z) c9 {SLOW} w3(y)");
        race::<InPlace>(&setup, ["c3", "s1(y)"], "");
        long_race::<InPlace>(&setup, ["c3", "f1(y)"], "");
        long_race::<Stored>(&setup, ["c3", "s1(y)"], "");
    }

    #[test]
    fn hands_its_edges_to_its_era_as_they_are_searched() {
        // 5 began before the tick, so 1 leads to it only through 3.
        let setup = format!("b5 {SLOW} r3(y) w5(y) w5(z) c5");
        race::<Vars>(&setup, ["c3", "r1(z)"], "");
        long_race::<InPlace>(&setup, ["c3", "r1(z)"], "");
    }

    #[test]
    fn keeps_the_version_of_an_earlier_era() {
        // 4 lies between the eras of 3 and 6.
        let setup = format!("{SLOW} w3(z) c3 r4(x) w5(x) c5 w6(z)");
        race::<Vars>(&setup, ["c6", "r4(z)"], "w7(z) c7 r4(z) r1(z)");
    }

    #[test]
    fn keeps_the_version_of_an_era_that_is_just_ending() {
        let setup = format!("{SLOW} w3(z) c3 r4(x) w5(x)");
        race::<Vars>(&setup, ["c5", "w6(z) c6"], "r4(z)");
    }
}

mod a_clock_vertex_leaves {
    use super::*;

    #[test]
    fn as_a_stamp_is_left() {
        race::<Vars>(&format!("{SLOW} w3(z)"), ["a1", "c3"], "");
        race::<InPlace>(&format!("{SLOW} w3(z)"), ["a1", "c3"], "");
        long_race::<Stored>(&format!("{SLOW} r3(y)"), ["a1", "c3"], "");
        long_race::<Stored>(&format!("{SLOW} s3(y)"), ["a1", "c3"], "");
    }

    #[test]
    fn and_the_clock_starts_again_as_a_stamp_is_left() {
        // 9 takes the first id of the era.
        let setup = format!("r4(y) w5(y) {SLOW} b9 a9 w3(z)");
        race::<Vars>(&setup, ["a1 c5", "c3"], "");
    }

    #[test]
    fn as_a_listed_cell_is_stamped_again() {
        long_race::<Stored>(&format!("{SLOW} w3(z) c3 d4(z)"), ["a1", "c4"], "");
    }

    #[test]
    fn and_the_stamps_of_the_next_era_outlive_the_sweep() {
        let setup = format!("{SLOW} r3(z) c3 r4(x) w5(x) c5 r6(z)");
        long_race::<Vars>(&setup, ["a1", "c6"], "w4(z)");
        long_race::<InPlace>(&setup, ["a1", "c6"], "w4(z)");
    }

    #[test]
    fn and_a_cell_with_a_later_stamp_waits_for_the_next_sweep() {
        let setup = format!("{SLOW} r3(y) c3 r4(x) w5(x) c5 r6(y)");
        race::<Stored>(&setup, ["a1", "c6"], "a4");
    }
}

mod a_clock_vertex_joins_the_one_before {
    use super::*;

    /// The second clock vertex stays until 3 ends. 5 began before both.
    const TWO_ERAS: &str = "b5 r1(x) w2(x) c2 r3(x) w4(x) c4";

    #[test]
    fn as_its_stamp_is_followed() {
        let setup = format!("{TWO_ERAS} w6(y) c6");
        race::<Vars>(&setup, ["a3", "r5(y)"], "w5(z) c5 r1(z)");
        long_race::<InPlace>(&setup, ["a3", "r5(y)"], "w5(z) c5 r1(z)");
    }

    #[test]
    fn as_its_stamp_closes_a_cycle() {
        let setup = format!("{TWO_ERAS} r6(y) c6");
        long_race::<Stored>(&setup, ["a3", "w1(y) c1"], "");
        long_race::<InPlace>(&setup, ["a3", "w1(y) c1"], "");
    }

    #[test]
    fn as_a_transaction_is_anchored_to_it() {
        let setup = format!("{TWO_ERAS} r6(y) w5(y) w5(z)");
        long_race::<Vars>(&setup, ["a3", "c5"], "r1(z)");
    }
}

mod a_snapshot_opens {
    use super::*;

    /// 3 becomes a snapshot when 1 ends. It must miss 5, which is retained behind 4, and so 6 too.
    const READER: &str = "r1(x) w2(x) c2 o3 r3(x) r4(x) w5(x)";

    #[test]
    fn as_the_clock_first_ticks() {
        let threads = ["c2 w4(z) c4", "o3 r3(x) r3(z)"];
        long_race::<Vars>("r1(x) w2(x)", threads, "");
        long_race::<Vars>("r1(x) w2(x)", ["c2 w4(z) c4", "run:r(x),r(y),r(z)"], "");
        race::<Vars>("r1(x) w2(x)", ["c2", "o3"], "w4(z) c4 r3(x) r3(z)");
    }

    #[test]
    fn as_the_clock_ticks_again() {
        long_race::<Vars>(READER, ["a1", "c5 w6(z) c6"], "r3(z) a4 r3(z)");
    }

    #[test]
    fn only_once_its_own_era_has_gone() {
        long_race::<Vars>(
            &format!("{SLOW} o3 r3(z) w4(z)"),
            ["a1", "c4"],
            "r3(x) r3(z)",
        );
    }

    #[test]
    fn beside_an_era_that_it_must_not_see() {
        let setup = format!("{READER} c5 w6(z) c6");
        race::<Vars>(&setup, ["a1", "r3(z)"], "r3(z) a4 r3(z)");
    }
}

mod an_old_read {
    use super::*;

    #[test]
    fn meets_the_abort_of_a_transaction_on_its_path() {
        // 1 leads to the era of 5 only through 2, the open 4, and 3.
        let setup = "r1(x) b2 r4(z) w3(z) c3 w5(y) c5 w2(x) c2 r4(x)";
        race::<Vars>(setup, ["a4", "r1(y)"], "r1(y)");
        long_race::<Stored>(setup, ["a4", "r1(y) r1(y)"], "");
    }
}

//! The one place where contraction orders more than the oracle does.
//!
//! A read that takes an older version must go on preceding the next one's writer, even if the path that forced it
//! vanishes. If a clock vertex stands for that writer, the reader precedes the vertex, and so the rest of its era too.

use sgt_scheduler::EdgeKind::{ReadWrite, RealTime, WriteRead, WriteWrite};
use sgt_scheduler::Isolation::StrictSerializable;
use sgt_scheduler::{Edge, Error};

use crate::checkers::check;
use crate::checkers::store_oracle::Oracle;
use crate::support::driver::{History, Setup, Spec};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;

/// The reader does `first` while the path is there, and `then` once it has vanished.
fn around_an_abort(front_end: FrontEnd, first: &str, then: &str) -> History {
    let reader = format!("get 0, {first}, {then}");
    // The first four are the path, in order. The last two begin in the era that the fourth starts.
    let spec = Spec::parse(&[
        &reader,
        "begin, put 0=1, put 2=2",
        "get 1, get 2, abort",
        "put 1=3",
        "begin, put 3=4",
        "begin, put 4=5",
    ]);
    let turns = [0, 1, 2, 3, 3, 4, 5, 1, 1, 1, 2, 5, 5, 4, 4, 0, 2, 0, 0];
    let setup = Setup::new(front_end, StrictSerializable, 6, parse_rows("3=-4 4=-5"));
    setup.interleave(&spec.programs, &turns)
}

#[test]
fn an_old_read_keeps_its_reader_before_the_writers_whole_era() {
    on(FrontEnd::VERSIONED, |front_end| {
        for (then, in_the_oracle) in [
            ("get 4", "replies Value(Some(5))"),
            ("put 4=6", "replies Done"),
        ] {
            let history = around_an_abort(front_end, "get 3", then);
            assert_eq!(Oracle::new(true).agrees_while_exact(&history), Ok(()));
            let difference = Oracle::new(true).agrees(&history).unwrap_err();
            assert!(difference.contains(in_the_oracle), "{difference}");
        }
    });
}

#[test]
fn such_a_history_is_serializable_and_its_cycle_shows_the_path_as_it_was() {
    on(FrontEnd::VERSIONED, |front_end| {
        check(&around_an_abort(front_end, "get 3", "get 4"));
        let history = around_an_abort(front_end, "get 3", "put 4=6");
        let mut errors = (history.steps.iter()).filter_map(|step| step.outcome.as_ref().err());
        let cycle = errors.find_map(Error::cycle).unwrap();
        let kinds = Vec::from_iter(cycle.edges().iter().map(Edge::kind));
        assert_eq!(
            kinds,
            [ReadWrite, WriteRead, ReadWrite, RealTime, WriteWrite]
        );
    });
}

#[test]
fn a_path_that_no_read_relied_on_leaves_no_trace() {
    on(FrontEnd::VERSIONED, |front_end| {
        for then in ["get 4", "put 4=6"] {
            let history = around_an_abort(front_end, "get 5", then);
            assert_eq!(Oracle::new(true).agrees(&history), Ok(()), "{history}");
        }
    });
}

//! The scripts in `scripts/`. The anomalies follow Martin Kleppmann's Hermitage.
//!
//! A script gives the outcome on the store and the STM. The scheduler may wait or abort instead, so
//! the checkers alone judge it.

use sgt_scheduler::Error;
use sgt_scheduler::Isolation::StrictSerializable;

use crate::checkers::check;
use crate::support::driver::Setup;
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::{Op, parse_rows};

fn play(script: &str, front_end: FrontEnd) {
    let mut lines = script.lines().filter(|line| !line.starts_with('#'));
    let start = parse_rows(lines.next().unwrap().strip_prefix("start").unwrap());
    let end = parse_rows(lines.next_back().unwrap().strip_prefix("end").unwrap());
    let (mut programs, mut turns, mut expected) = (Vec::new(), Vec::new(), Vec::new());
    for line in lines {
        let (call, outcome) = line.split_once("-> ").unwrap_or((line, ""));
        let (name, op) = call.split_once(' ').unwrap();
        let number: usize = name.strip_prefix('T').unwrap().parse().unwrap();
        programs.resize(programs.len().max(number), Vec::new());
        programs[number - 1].push(Op::parse(op));
        turns.push(number - 1);
        expected.push((line, outcome));
    }
    let history = Setup::new(front_end, StrictSerializable, 8, start).interleave(&programs, &turns);
    check(&history);
    if front_end == FrontEnd::Scheduler {
        return;
    }
    assert_eq!(history.steps.len(), expected.len(), "{history}");
    for (step, (line, expected)) in history.steps.iter().zip(expected) {
        let outcome = match &step.outcome {
            Ok(reply) => reply.to_string(),
            Err(Error::Conflict(_)) => "conflict".to_owned(),
            Err(other) => other.to_string(),
        };
        assert_eq!(outcome, expected, "at `{line}`\n{history}");
    }
    assert_eq!(history.final_rows, end);
}

macro_rules! scripts {
    ($($name:ident)*) => {$(
        #[test]
        fn $name() {
            let script = include_str!(concat!("scripts/", stringify!($name), ".txt"));
            on(FrontEnd::ALL, move |front_end| play(script, front_end));
        }
    )*};
}

scripts! {
    g0 g1a g1b g1c otv pmp p4 g_single g2_item g2 g2_two_edges
    empty_ranges emptied_ranges emptied_ranges_held absent_key
    commit_behind_a_reader vanished_path real_time overwritten_read own_changes own_delete
    old_read_outlives_its_path open_path_hides_no_edge
}

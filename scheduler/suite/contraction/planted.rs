//! The comparison with the oracle, catching faults planted on either side.

use sgt_scheduler::Isolation::{Serializable, StrictSerializable};

use super::{Prelude, random};
use crate::checkers::store_oracle::Oracle;
use crate::support::driver::{Setup, Spec};
use crate::support::front_end::{FrontEnd, on};
use crate::support::op::parse_rows;

#[test]
fn random_histories_tell_an_oracle_without_real_time_from_the_library() {
    on(FrontEnd::VERSIONED, |front_end| {
        let histories = (0..200).map(|seed| random::history(seed, front_end, 0.0));
        let differing = histories.filter(|history| Oracle::new(false).agrees(history).is_err());
        let count = differing.count();
        assert!(count >= 20, "only {count} depend on real time");
    });
}

/// A store that keeps no real-time order acts as one would that lost its stamps.
#[test]
fn a_lost_stamp_shows_as_a_wrong_read_or_a_missed_cycle() {
    for (slow, short, difference) in [
        ("get 0", "put 0=1", "replies Value(None)"),
        ("put 0=1", "get 0", "has a cycle"),
    ] {
        let programs = Spec::parse(&[slow, short]).programs;
        let [sound, planted] = [StrictSerializable, Serializable].map(|isolation| {
            let setup = Setup::new(FrontEnd::Store, isolation, 2, parse_rows(""));
            let history = Prelude::Participant.play(&setup, 1, &programs, &[1, 1]);
            Oracle::new(true).agrees_while_exact(&history)
        });
        assert_eq!(sound, Ok(()));
        assert!(planted.unwrap_err().contains(difference));
    }
}

//! Testing an earned priority, which a loaded machine can make lapse before it is used.

use std::time::{Duration, Instant};

/// No earned priority lapses sooner.
const SHORTEST_PRIORITY: Duration = Duration::from_millis(50);

const MOST_TRIES: usize = 20;

/// Fails unless the priority in `scenario` holds a rival back.
///
/// If the rival got through, `scenario` returns a moment from just before the priority began. It is
/// run again only if the priority has had the time to lapse since then.
#[track_caller]
pub fn assert_priority_holds(mut scenario: impl FnMut() -> Result<(), Instant>) {
    for _ in 0..MOST_TRIES {
        let Err(began) = scenario() else { return };
        let age = began.elapsed();
        assert!(
            age >= SHORTEST_PRIORITY,
            "a rival got through within {age:?}"
        );
    }
    panic!("a rival got through in each of {MOST_TRIES} tries");
}

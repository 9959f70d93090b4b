//! Dividing a measurement into short rounds, and summing them up.

use std::time::Duration;

const ROUND: Duration = Duration::from_millis(100);
const MIN_ROUNDS: u32 = 3;

/// The number of rounds that a comparison divides `time` into.
pub fn rounds(time: Duration) -> u32 {
    (time.div_duration_f64(ROUND).round() as u32).max(MIN_ROUNDS)
}

/// The middle of `values`, or 0 if there are none.
pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        0 => 0.0,
        len => f64::midpoint(sorted[(len - 1) / 2], sorted[len / 2]),
    }
}

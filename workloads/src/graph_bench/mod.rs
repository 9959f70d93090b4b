//! Throughput of the graph variants, beside petgraph and daggy behind a mutex.

mod compare;
mod dag;
mod mix;
mod operations;
mod rivals;
mod round;
mod setup;
mod shape;
#[cfg(test)]
mod tests;
mod variant;

pub use self::compare::{ALIKE_ROUNDS, Measurement, compare, compare_alike};
pub use self::dag::{Dag, DagMeasurement};
pub use self::mix::Mix;
pub use self::round::{Bench, Census};
pub use self::setup::{Setup, Start};
pub use self::shape::{Pointing, Shape};
pub use self::variant::Variant;
pub use crate::rounds::rounds;

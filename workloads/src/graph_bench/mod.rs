//! Throughput of the graph variants, beside petgraph behind a mutex.

mod compare;
mod mix;
mod operations;
mod rivals;
mod round;
mod setup;
#[cfg(test)]
mod tests;
mod variant;

pub use self::compare::{Measurement, compare};
pub use self::mix::Mix;
pub use self::round::{Bench, Census};
pub use self::setup::{Setup, Start};
pub use self::variant::Variant;
pub use crate::rounds::rounds;

//! Sleeping until something that a transaction has read changes, for `retry` and for watches.
//!
//! The transaction itself ends. A [`Tripwire`] reads the same keys and ranges again, and sleeps in
//! them as the STM's `retry` does. Sleepers that have read the same share one, in a [line].

mod line;
mod read_set;
mod sleeper;
mod tripwire;

pub(crate) use sleeper::{Sleeper, Sleepers};
pub(crate) use tripwire::Tripwire;

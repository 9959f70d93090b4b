//! Running workloads on real threads, and measuring them.

mod compare;
mod pacer;
mod round;
mod scripted;
mod trial;

pub use compare::{Contender, Measurement, Scans, compare};
pub(crate) use pacer::Pacer;
pub(crate) use scripted::Scripted;
pub(crate) use trial::Trial;

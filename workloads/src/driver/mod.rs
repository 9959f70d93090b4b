//! Running workloads on real threads, and measuring them.

mod client_loop;
mod compare;
mod loaded;
mod round;
mod schedule;
mod scripted;

pub(crate) use client_loop::ClientLoop;
pub use compare::{Contender, Measurement, Scans, compare};
pub(crate) use loaded::Loaded;
pub(crate) use scripted::Scripted;

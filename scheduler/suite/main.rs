//! The front ends, through their public API. These are the main tests of `sgt-scheduler`:
//! `cargo test -p sgt-suite` runs them. They are a crate of their own because the scheduler is
//! optimised for tests, and optimising these too would take five times as long to build.

mod contraction;
mod database;
mod diagnostics;
mod faults;
mod histories;
mod limits;
mod live;
mod overlap;
mod planted;
mod progress;
mod scenarios;
mod scheduler;
mod stm;
mod store;
mod tasks;
mod types;

use sgt_harness::{checkers, support};

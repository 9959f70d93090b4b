//! The front ends, through their public API.

mod contraction;
mod database;
mod diagnostics;
mod faults;
mod histories;
mod limits;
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

//! The three front ends, through their public API.

#![cfg(not(any(sgt_loom, sgt_shuttle)))]

mod checkers;
mod database;
mod diagnostics;
mod faults;
mod histories;
mod limits;
mod progress;
mod scenarios;
mod scheduler;
mod stm;
mod store;
mod support;
mod tasks;
mod types;

//! The three front ends, through their public API.

#![cfg(not(any(sgt_loom, sgt_shuttle)))]

mod checkers;
mod histories;
mod scenarios;
mod scheduler;
mod support;

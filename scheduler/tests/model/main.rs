//! Races on the shipped code, under loom (`--cfg sgt_loom`) or shuttle (`--cfg sgt_shuttle`).
//! Without either this binary is empty. `.ci/model` runs it.
#![cfg(any(sgt_loom, sgt_shuttle))]
#![allow(clippy::arc_with_non_send_sync, reason = "loom asks for neither")]

mod cancelling;
mod contraction;
mod execution;
mod explore;
mod fronts;
mod history;
mod places;
mod races;
#[cfg(not(sgt_loom))]
mod random;
mod script;
mod waking;

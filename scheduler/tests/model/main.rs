//! Races on the shipped code, under loom (`--cfg sgt_loom`) or shuttle (`--cfg sgt_shuttle`).
//!
//! `.ci/model quick [FILTER]` runs them under both. To build for one checker only:
//!
//! ```sh
//! RUSTFLAGS="--cfg sgt_loom" CARGO_TARGET_DIR=target/loom \
//!     cargo test --profile model -p sgt-scheduler --test model range_against_insert
//! ```

#![allow(clippy::arc_with_non_send_sync, reason = "loom asks for neither")]

#[cfg(not(any(sgt_loom, sgt_shuttle)))]
compile_error!("the models need loom or shuttle: run `.ci/model quick [FILTER]`");

#[cfg(any(sgt_loom, sgt_shuttle))]
mod cancelling;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod contraction;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod execution;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod explore;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod fronts;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod history;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod live;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod places;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod races;
#[cfg(all(sgt_shuttle, not(sgt_loom)))]
mod random;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod script;
#[cfg(any(sgt_loom, sgt_shuttle))]
mod waking;

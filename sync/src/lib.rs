//! What `sgt-graph` and `sgt-scheduler` share and keep out of their own APIs: synchronisation
//! primitives, and the [quoting of text](dot) for the graphs that both draw.
//!
//! Those crates take their atomics, locks and threads from here, so that a model checker can take
//! the place of the real ones: loom with `--cfg sgt_loom`, shuttle with `--cfg sgt_shuttle`.
//! `graph/tests/graph/modelled/primitives.rs` tests the stand-ins.
//!
//! This crate has only what those two need, and they depend on its exact version. Other programs
//! should use the crates that it re-exports.

#![forbid(unsafe_code)]

pub mod dot;
#[cfg(any(sgt_loom, sgt_shuttle))]
#[allow(
    missing_docs,
    missing_debug_implementations,
    reason = "mirrors the real primitives"
)]
mod model;
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
mod real;

#[cfg(any(sgt_loom, sgt_shuttle))]
pub use model::*;
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub use real::*;

/// Whether a model checker runs this build. If so, sizes shrink so that small tests reach the rare
/// paths, and nothing spins or reads the time.
pub const MODELLED: bool = cfg!(any(sgt_loom, sgt_shuttle));

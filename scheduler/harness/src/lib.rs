//! What the scheduler's tests share. It is a crate of its own so that it is optimised and they need not be.
//!
//! The models use only `effort` and `serial_order`. The rest needs tokio or real threads, and is left
//! out under `--cfg sgt_loom` and `--cfg sgt_shuttle`.

#![forbid(unsafe_code)]

#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub mod checkers;
pub mod effort;
pub mod serial_order;
#[cfg(not(any(sgt_loom, sgt_shuttle)))]
pub mod support;

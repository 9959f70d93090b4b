//! What the scheduler's tests share. It is a crate of its own so that it is optimised and they need not be.

#![forbid(unsafe_code)]

pub mod checkers;
pub mod effort;
pub mod support;

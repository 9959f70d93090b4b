//! Scenarios whose right outcomes are known.

mod field;
mod golden;
mod interleavings;

//! A call costs what it touches. These count key comparisons and bytes, so each runs alone.

#![cfg(not(any(sgt_loom, sgt_shuttle)))]

mod contraction;
mod crowds;
mod dropping;
mod growth;
mod live;
mod meter;
mod relay;
mod retention;
mod rows;
mod savepoints;

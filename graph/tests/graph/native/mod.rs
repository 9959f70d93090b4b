//! Tests on real threads.

mod api;
mod contention;
mod faults;
#[cfg(feature = "petgraph")]
mod petgraph;
mod reclamation;
mod sequences;
mod threads;
mod tracked;

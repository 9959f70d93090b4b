//! Tests on real threads.

mod api;
mod faults;
mod primitives;
mod reclamation;
mod sequences;
mod threads;
mod tracked;

//! Tests on real threads.

mod api;
mod faults;
mod reclamation;
mod sequences;
mod threads;
mod tracked;

//! What only the STM has. It has one graph for the process, so each of these tests runs alone.

mod api;
mod retry;

//! Tables, and the commit sink.

mod many_tables;
pub(crate) mod sink;
mod tables;
mod triples;

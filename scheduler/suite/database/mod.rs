//! Tables, and the commit sink.

mod many_tables;
mod sink;
mod tables;
mod triples;

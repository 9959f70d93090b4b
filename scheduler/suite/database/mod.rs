//! Tables, and the commit sink.

mod barriers;
mod many_tables;
pub(crate) mod sink;
mod tables;
mod triples;

//! Tables, and the commit sink.

mod barriers;
mod many_tables;
pub(crate) mod mock_sink;
mod sink;
mod tables;
mod triples;

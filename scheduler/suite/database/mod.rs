//! Tables, and the commit sink.

mod sink;
mod tables;

//! The subcommands, and the plumbing they share.

pub(crate) mod args;
mod bomb;
pub(crate) mod check;
pub(crate) mod failure;
pub(crate) mod graph;
pub(crate) mod inspect;
pub(crate) mod output;
pub(crate) mod progress;
mod results;
pub(crate) mod run;
pub(crate) mod simulate;
pub(crate) mod table;
mod workload;

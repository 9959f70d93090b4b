//! `durable`: a database in a file.

mod commits;
mod engines;
mod large;
mod memory;
mod opening;

pub use opening::{OpenArgs, serve as open};

use super::section::{Context, Findings};
use crate::cli::failure::Failure;

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    commits::measure(context).map_err(Failure::new)
}

pub fn opening(context: &Context) -> Result<Findings, Failure> {
    opening::measure(context).map_err(Failure::new)
}

pub fn reads(context: &Context) -> Result<Findings, Failure> {
    large::measure(context).map_err(Failure::new)
}

pub fn memory(context: &Context) -> Result<Findings, Failure> {
    memory::measure(context).map_err(Failure::new)
}

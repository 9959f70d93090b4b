//! `durable`: a database in a file.

mod commits;
mod engines;
mod memory;
mod opening;

use std::io;

use tempfile::TempDir;

use super::{Context, Findings};
use crate::cli::failure::Failure;

/// Beside the program, because the system's temporary folder may be in memory.
pub(super) fn scratch() -> io::Result<TempDir> {
    let program = std::env::current_exe()?;
    TempDir::new_in(program.parent().unwrap_or(&program))
}

pub fn measure(context: &Context) -> Result<Findings, Failure> {
    let mut findings = commits::measure(context)?;
    let Findings { blocks, targets } = opening::measure(context).map_err(Failure::new)?;
    findings.blocks.extend(blocks);
    findings.targets.extend(targets);
    Ok(findings)
}

pub fn memory(context: &Context) -> Result<Findings, Failure> {
    memory::measure(context).map_err(Failure::new)
}

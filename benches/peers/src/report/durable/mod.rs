//! `durable`: a database in a file.

mod commits;
mod engines;
mod memory;
mod opening;

use super::section::{Context, Findings};
use crate::cli::failure::Failure;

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

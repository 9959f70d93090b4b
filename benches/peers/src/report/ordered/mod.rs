//! `ordered`: scans, keys that come and go, and what an open transaction costs the others.

mod forgotten;
mod jobs;
mod maps;
mod queue;
mod round;
mod throughput;

use super::section::{Context, Findings};
use crate::cli::failure::Failure;

pub use self::throughput::measure;

/// What an open reader costs those who commit behind it.
pub fn backlogs(context: &Context) -> Result<Findings, Failure> {
    let mut all = Findings::default();
    for part in [queue::measure, forgotten::measure] {
        let findings = part(context)?;
        all.blocks.extend(findings.blocks);
        all.targets.extend(findings.targets);
    }
    Ok(all)
}

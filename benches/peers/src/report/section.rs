//! What each section of the report is given, and what it returns.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::target::Target;
use crate::cli::failure::Failure;
use crate::plot::{Figure, PlotFile};

pub(super) const THREADS: [usize; 3] = [1, 2, 8];

/// What a section is measured under.
pub(super) struct Context {
    pub(super) quick: bool,
    /// The folder of the page, unless nothing is to be written.
    pub(super) docs: Option<PathBuf>,
}

impl Context {
    pub(super) fn time(&self, millis: u64) -> Duration {
        Duration::from_millis(if self.quick { millis / 10 } else { millis })
    }

    /// The number of rounds, for a section whose rounds cannot all be made shorter.
    pub(super) fn rounds(&self, rounds: usize) -> usize {
        if self.quick { rounds / 3 } else { rounds }
    }

    /// Writes a plot, and returns the Markdown that shows it.
    pub(super) fn plot(&self, name: &str, figure: &Figure<'_>) -> Result<String, Failure> {
        let path = format!("plots/{name}.svg");
        if let Some(docs) = &self.docs {
            fs::create_dir_all(docs.join("plots"))?;
            PlotFile::reserve(&docs.join(&path))?.write(figure)?;
        }
        Ok(format!("![{}]({path})", figure.title))
    }
}

/// What a section found.
#[derive(Default)]
pub(super) struct Findings {
    /// Paragraphs, tables and plots, in Markdown.
    pub(super) blocks: Vec<String>,
    pub(super) targets: Vec<Target>,
}

//! A progress bar on standard error, shown only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Draws only when called, so it takes no time from a measurement. Dropping it clears the bar.
pub(crate) struct Progress(ProgressBar);

impl Progress {
    pub(crate) fn new(steps: usize) -> Self {
        let style = ProgressStyle::with_template("[{bar:30}] {percent:>3}% {wide_msg}")
            .expect("the template is valid")
            .progress_chars("=> ");
        let bar = ProgressBar::new(steps as u64)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear);
        Self(bar)
    }

    /// Counts a step, and says what is being done.
    pub(crate) fn step(&self, doing: impl Into<String>) {
        self.0.set_message(doing.into());
        self.0.inc(1);
    }

    /// Sets the number of steps done, and says what is being done.
    pub(crate) fn show(&self, done: usize, doing: impl Into<String>) {
        self.0.set_position(done as u64);
        self.0.set_message(doing.into());
    }

    /// Hides the bar while `print` writes to the terminal.
    pub(crate) fn suspend<R>(&self, print: impl FnOnce() -> R) -> R {
        self.0.suspend(print)
    }
}

//! A folder for the files that a measurement writes.

use std::io;

use tempfile::TempDir;

/// Beside the program, because the system's temporary folder may be in memory.
pub(super) fn scratch() -> io::Result<TempDir> {
    let program = std::env::current_exe()?;
    TempDir::new_in(program.parent().unwrap_or(&program))
}

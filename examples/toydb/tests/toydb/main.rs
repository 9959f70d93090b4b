//! The toy database, run as a process.

mod damage;
mod durability;
mod shell;

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;

const TOYDB: &str = env!("CARGO_BIN_EXE_toydb");

/// A database's folder.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap())
    }

    fn log(&self) -> PathBuf {
        self.0.path().join("toydb.wal")
    }

    fn toydb(&self) -> Command {
        let mut command = Command::new(TOYDB);
        command.arg(self.0.path());
        command
    }

    fn feed(&self, mut command: Command, lines: &str) -> Output {
        let script = self.0.path().join("script");
        fs::write(&script, lines).unwrap();
        command.stdin(File::open(script).unwrap()).output().unwrap()
    }

    /// Starts the shell, types `lines`, and returns its replies.
    fn shell(&self, lines: &str) -> String {
        let output = self.feed(self.toydb(), lines);
        String::from_utf8(output.stdout).unwrap()
    }
}

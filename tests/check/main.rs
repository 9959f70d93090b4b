//! `sgt check`, run as a user runs it.

mod answers;
mod doubts;
mod inputs;
mod readings;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use serde_json::Value;

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Run {
    fn objects(&self) -> Vec<Value> {
        let lines = self.stdout.lines();
        lines
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }
}

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/check/schedules")
        .join(name)
}

fn spawn(args: &[&str]) -> Child {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sgt"));
    command.arg("check").args(args);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command.spawn().unwrap()
}

fn finish(mut child: Child, stdin: &[u8]) -> Run {
    // Input that is refused is not read to its end.
    let _ = child.stdin.take().unwrap().write_all(stdin);
    let output = child.wait_with_output().unwrap();
    Run {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

fn check(args: &[&str], stdin: impl AsRef<[u8]>) -> Run {
    finish(spawn(args), stdin.as_ref())
}

/// The JSON for one schedule.
fn judge(schedule: &str) -> Value {
    let run = check(&["--json"], schedule);
    assert_ne!(run.status, 2, "{schedule}\n{}", run.stderr);
    run.objects().remove(0)
}

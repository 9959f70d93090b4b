//! A SQL shell on a durable file.
#![forbid(unsafe_code)]

mod shell;

use std::path::Path;
use std::process::ExitCode;
use std::{env, io, panic, thread};

use sgt_sql::Database;

const USAGE: &str =
    "usage: sgt-sql FILE\n\nOpens or creates FILE, and runs the SQL on standard input.";

/// GlueSQL recurses on expressions, with large frames. This fits the deepest that the shell accepts.
const STACK_BYTES: usize = 256 << 20;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).collect();
    let path = match &arguments[..] {
        [flag] if flag == "--help" || flag == "-h" => {
            println!("{USAGE}\n\n{}", shell::HELP);
            return ExitCode::SUCCESS;
        }
        [path] if !path.as_encoded_bytes().starts_with(b"-") => Path::new(path),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    match run(path) {
        Ok(code) => code,
        Err(error) => {
            if error.kind() != io::ErrorKind::BrokenPipe {
                eprintln!("error: {error}");
            }
            ExitCode::FAILURE
        }
    }
}

fn run(path: &Path) -> io::Result<ExitCode> {
    let database = Database::open(path)
        .map_err(|error| io::Error::other(format!("cannot open {}: {error}", path.display())))?;
    // The shell reports a panic in GlueSQL as that statement's error.
    panic::set_hook(Box::new(|_| ()));
    let shell = thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(|| shell::run(database))?;
    shell
        .join()
        .unwrap_or_else(|payload| Err(io::Error::other(shell::describe_panic(&*payload))))
}

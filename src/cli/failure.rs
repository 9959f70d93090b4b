//! Why a command could not do its job.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

/// Bad input, or output that cannot be written: one line on standard error, and exit status 2.
///
/// Any error converts into it with `?`.
#[derive(Debug)]
pub(crate) struct Failure(String);

impl Failure {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }

    pub(crate) fn report(self) -> ExitCode {
        note(format_args!("error: {}", one_line(&self.0)));
        ExitCode::from(2)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::new(error)
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed pipe.
pub(crate) fn note(line: impl Display) {
    // There is nowhere left to report a failure of standard error.
    let _ = writeln!(io::stderr(), "{line}");
}

/// Escapes line breaks and terminal escapes, which the user's text may hold.
pub(crate) fn one_line(message: &str) -> String {
    let mut line = String::new();
    for character in message.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

#[cfg(test)]
mod tests {
    use super::one_line;

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(one_line("θ\n\u{1b}[m"), r"θ\n\u{1b}[m");
    }
}

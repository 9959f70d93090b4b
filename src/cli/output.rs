//! Standard output that survives a closed pipe.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, StdoutLock, Write};

use serde::Serialize;

use super::failure::Failure;

/// Standard output. Once its reader has gone, writes succeed and do nothing, so a command still
/// ends with the exit status of its result. Each call is buffered, and flushed before it returns.
pub(crate) struct Output {
    /// `None` once the pipe is closed.
    writer: Option<BufWriter<StdoutLock<'static>>>,
}

impl Output {
    pub(crate) fn stdout() -> Self {
        Self {
            writer: Some(BufWriter::new(io::stdout().lock())),
        }
    }

    /// Whether the reader has gone, so that more work would be wasted.
    pub(crate) fn is_closed(&self) -> bool {
        self.writer.is_none()
    }

    /// Writes `text` and a line break.
    pub(crate) fn line(&mut self, text: impl Display) -> Result<(), Failure> {
        self.write(|writer| writeln!(writer, "{text}"))
    }

    /// Writes `value` as one line of JSON.
    pub(crate) fn json(&mut self, value: &impl Serialize) -> Result<(), Failure> {
        self.write(|writer| {
            serde_json::to_writer(&mut *writer, value)?;
            writeln!(writer)
        })
    }

    /// Writes whatever `emit` does.
    pub(crate) fn write(
        &mut self,
        emit: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Failure> {
        let Some(writer) = &mut self.writer else {
            return Ok(());
        };
        match emit(writer).and_then(|()| writer.flush()) {
            Ok(()) => Ok(()),
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                self.writer = None;
                Ok(())
            }
            Err(error) => Err(Failure::new(format_args!("cannot write output: {error}"))),
        }
    }
}

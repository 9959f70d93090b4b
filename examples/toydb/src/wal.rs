//! The write-ahead log: a record for each commit, holding the new values.
//!
//! Rows live in memory, so nothing uncommitted reaches the disk, and recovery only redoes.

mod format;
mod recovery;

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use crate::error::Error;

pub(crate) use format::Record;
pub(crate) use recovery::Torn;

pub(crate) struct Log {
    file: File,
    _lock: File,
    records: u64,
    /// Where the last whole record ends.
    length: u64,
    /// Set when a failed append could not be taken back. Nothing may follow it.
    broken: bool,
}

impl Log {
    /// The record is durable if this succeeds.
    pub(crate) fn append(&mut self, record: &Record) -> Result<(), Error> {
        if self.broken {
            return Err(Error::Log(io::Error::other(
                "it failed earlier; restart the database",
            )));
        }
        let line = format::encode(record, self.records + 1);
        let written = (self.file.seek(SeekFrom::Start(self.length)))
            .and_then(|_| self.file.write_all(line.as_bytes()));
        let Err(cause) = written.and_then(|()| self.file.sync_data()) else {
            self.records += 1;
            self.length += line.len() as u64;
            return Ok(());
        };
        // Left there, a part would hide later records, and a whole would be redone at a restart.
        self.broken = self.cut_back().is_err();
        Err(if self.broken {
            Error::InDoubt(cause)
        } else {
            Error::Log(cause)
        })
    }

    fn cut_back(&self) -> io::Result<()> {
        self.file.set_len(self.length)?;
        self.file.sync_data()
    }
}

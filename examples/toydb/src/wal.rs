//! The write-ahead log: a line for each commit, holding a checksum and the new values as JSON.
//!
//! Rows live in memory, so nothing uncommitted reaches the disk, and recovery only redoes.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::Path;

use crate::db::Error;

/// Each key that a commit wrote, with its new value or `None` for a delete.
pub(crate) type Record = Vec<(String, Option<i64>)>;

pub(crate) struct Log {
    file: File,
    /// Where the last whole record ends.
    length: u64,
    /// Set when a failed append could not be taken back. Nothing may follow it.
    broken: bool,
}

impl Log {
    /// Opens or creates the log, and hands each record to `redo`. Also returns the length of the
    /// torn tail that it cut off.
    pub(crate) fn open(folder: &Path, mut redo: impl FnMut(Record)) -> io::Result<(Self, u64)> {
        if !folder.exists() {
            fs::create_dir_all(folder)?;
        }
        let mut options = File::options();
        let file = options
            .read(true)
            .append(true)
            .create(true)
            .open(folder.join("toydb.wal"))?;
        file.try_lock().map_err(|error| match error {
            fs::TryLockError::WouldBlock => io::Error::other("another process has it open"),
            fs::TryLockError::Error(error) => error,
        })?;
        // A new file outlives a power cut only if its folder is synced, and so on for the folder.
        if cfg!(unix) {
            for folder in folder.canonicalize()?.ancestors().take(2) {
                File::open(folder)?.sync_all()?;
            }
        }

        let (mut reader, mut line, mut length) = (BufReader::new(&file), Vec::new(), 0);
        while reader.read_until(b'\n', &mut line)? > 0 {
            let Some(record) = decode(&line) else { break };
            redo(record);
            length += line.len() as u64;
            line.clear();
        }
        // Each record is synced before the next is written, so a crash tears only the last.
        // Cutting at an earlier one would throw away commits that were acknowledged.
        for later in reader.split(b'\n') {
            if decode(&[&later?[..], b"\n"].concat()).is_some() {
                return Err(io::Error::other(format!(
                    "the log is damaged at byte {length}"
                )));
            }
        }
        let torn = file.metadata()?.len() - length;
        let log = Self {
            file,
            length,
            broken: false,
        };
        log.cut_back()?;
        Ok((log, torn))
    }

    /// The record is durable if this succeeds.
    pub(crate) fn append(&mut self, record: &Record) -> Result<(), Error> {
        if self.broken {
            return Err(Error::Log(io::Error::other(
                "it failed earlier; restart the database",
            )));
        }
        let line = encode(record);
        let written = self.file.write_all(line.as_bytes());
        let Err(cause) = written.and_then(|()| self.file.sync_data()) else {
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

fn checksum(json: &str) -> String {
    format!("{:08x}", crc32fast::hash(json.as_bytes()))
}

fn encode(record: &Record) -> String {
    let json = serde_json::json!(record).to_string();
    format!("{} {json}\n", checksum(&json))
}

fn decode(line: &[u8]) -> Option<Record> {
    let (sum, json) = str::from_utf8(line)
        .ok()?
        .strip_suffix('\n')?
        .split_once(' ')?;
    serde_json::from_str(json)
        .ok()
        .filter(|_| sum == checksum(json))
}

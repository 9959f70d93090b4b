//! Opening a log: checking all of it first, and only then cutting a torn record or upgrading the format.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use super::Log;
use super::format::{self, Format, HEADER, Record};

/// What was cut off the end of the log.
pub(crate) struct Torn {
    pub(crate) length: usize,
    pub(crate) kept_in: PathBuf,
}

/// How far the whole records go, and what follows them.
struct Extent {
    format: Format,
    records: u64,
    length: u64,
    torn: Vec<u8>,
}

impl Log {
    /// Opens or creates the log, and hands each record to `redo`. A log that is refused is left as it is.
    pub(crate) fn open(
        folder: &Path,
        mut redo: impl FnMut(Record),
    ) -> io::Result<(Self, Option<Torn>)> {
        if !folder.exists() {
            fs::create_dir_all(folder)?;
        }
        // An upgrade replaces the log, so a lock on that alone would let in whoever opened the old one.
        let lock = open_locked(&folder.join("toydb.lock"))?;
        let path = folder.join("toydb.wal");
        let mut file = open_locked(&path)?;
        let path = path.canonicalize()?;
        sync_folders(&path)?;

        let extent = read(&file, |record, _| {
            redo(record);
            Ok(())
        })?;
        let torn = (!extent.torn.is_empty())
            .then(|| keep_aside(&path, &extent.torn))
            .transpose()?;
        let length = match extent.format {
            Format::Two => extent.length,
            Format::One => {
                file = upgrade(&path, &file)?;
                file.metadata()?.len()
            }
        };
        let log = Self {
            file,
            _lock: lock,
            records: extent.records,
            length,
            broken: false,
        };
        log.cut_back()?;
        Ok((log, torn))
    }
}

/// Not for appending, because Windows would then refuse to shorten the file.
fn open_locked(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    let file = (options.read(true).write(true).create(true).truncate(false)).open(path)?;
    file.try_lock().map_err(|error| match error {
        fs::TryLockError::WouldBlock => io::Error::other("another process has it open"),
        fs::TryLockError::Error(error) => error,
    })?;
    Ok(file)
}

/// Hands each record to `each`, with its sequence number.
fn read(
    mut file: &File,
    mut each: impl FnMut(Record, u64) -> io::Result<()>,
) -> io::Result<Extent> {
    let mut line = Vec::new();
    file.rewind()?;
    file.take(HEADER.len() as u64).read_to_end(&mut line)?;
    let format = Format::of(&line).map_err(io::Error::other)?;
    let mut length = file.seek(SeekFrom::Start(format.header_length()))?;
    let (mut reader, mut records) = (BufReader::new(file), 0);
    loop {
        line.clear();
        if reader.read_until(b'\n', &mut line)? == 0 {
            break;
        }
        let sequence = records + 1;
        match format.decode(&line, sequence) {
            Ok(record) => each(record, sequence)?,
            Err(_) if reader.fill_buf()?.is_empty() && format.can_be_torn(&line, sequence) => break,
            Err(cause) => {
                let offset = length - format.header_length();
                return Err(io::Error::other(format!(
                    "record {sequence}: {cause}; counting from the first record, the log is damaged at byte {offset}"
                )));
            }
        }
        (records, length) = (sequence, length + line.len() as u64);
    }
    Ok(Extent {
        format,
        records,
        length,
        torn: line,
    })
}

/// Saves `bytes` in a new file beside the log.
fn keep_aside(log: &Path, bytes: &[u8]) -> io::Result<Torn> {
    let mut number = 1;
    let (mut file, kept_in) = loop {
        let path = log.with_added_extension(format!("torn-{number}"));
        match File::create_new(&path) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            file => break (file?, path),
        }
    };
    file.write_all(bytes)?;
    file.sync_all()?;
    sync_folders(&kept_in)?;
    Ok(Torn {
        length: bytes.len(),
        kept_in,
    })
}

/// Writes the log anew beside the `old` one, and renames it. A kill leaves one or the other, whole.
/// A new log is the upgrade of an empty one.
fn upgrade(path: &Path, old: &File) -> io::Result<File> {
    let draft = path.with_added_extension("new");
    let new = open_locked(&draft)?;
    new.set_len(0)?;
    new.set_permissions(old.metadata()?.permissions())?;
    let mut writer = BufWriter::new(&new);
    writer.write_all(HEADER.as_bytes())?;
    read(old, |record, sequence| {
        writer.write_all(format::encode(&record, sequence).as_bytes())
    })?;
    writer.into_inner()?.sync_all()?;
    fs::rename(&draft, path)?;
    sync_folders(path)?;
    Ok(new)
}

/// A new file outlives a power cut only if its folder is synced, and so on up. Any of them may have been
/// made by a run that was killed before it got here.
fn sync_folders(file: &Path) -> io::Result<()> {
    use ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    for (height, folder) in file.ancestors().skip(1).enumerate().filter(|_| cfg!(unix)) {
        let Err(error) = File::open(folder).and_then(|folder| folder.sync_all()) else {
            continue;
        };
        let is_foreign = matches!(
            error.kind(),
            InvalidInput | PermissionDenied | ReadOnlyFilesystem | Unsupported
        );
        // The database made nothing in or above a folder like that.
        return if height > 0 && is_foreign {
            Ok(())
        } else {
            Err(error)
        };
    }
    Ok(())
}

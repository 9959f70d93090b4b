//! Putting a copy of a file at a path, whole or not at all.
//!
//! The copy is made under another name in the same folder, synced, and then renamed.

use std::fs::{self, OpenOptions};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use redb::backends::FileBackend;

use crate::Error;
use crate::file::{self, CopyFailure, File};
use crate::storage::{self, Access};

/// Copies `source`, whose own path is `source_path` if it has one. If it is a replica, this returns
/// the position of what was copied.
pub(crate) fn write(
    source: &File,
    source_path: Option<&Path>,
    path: &Path,
) -> Result<Option<Vec<u8>>, Error> {
    replace(source, source_path, path).map_err(|failure| match failure {
        CopyFailure::Reading(error) => error,
        CopyFailure::Writing(cause) => Error::Backup {
            path: path.to_owned(),
            cause: Box::new(cause),
        },
    })
}

fn replace(
    source: &File,
    source_path: Option<&Path>,
    path: &Path,
) -> Result<Option<Vec<u8>>, CopyFailure> {
    use CopyFailure::{Reading, Writing};
    let in_writing = |error| Writing(Error::Io(error));
    // A symbolic link stays, and the file that it leads to is replaced.
    let path = &path.canonicalize().unwrap_or_else(|_| path.to_owned());
    if source_path == Some(path) {
        return Err(Writing(Error::InUse));
    }
    drop(hold_if_replaceable(path).map_err(Writing)?);
    let (partial, disk) = Partial::create(path, source_path).map_err(in_writing)?;
    let contents = source.contents().map_err(Reading)?;
    let position = contents.position().map_err(Reading)?;
    file::copy(contents, disk)?;
    // The copy may have taken long, and somebody may have opened the old file since.
    let _old = hold_if_replaceable(path).map_err(Writing)?;
    partial.rename_to(path).map_err(in_writing)?;
    Ok(position)
}

/// Fails unless there is nothing at `path`, or an empty file, or a database that is no replica and
/// that nobody is writing. Nobody can open a sound one for writing while the result lives.
fn hold_if_replaceable(path: &Path) -> Result<Option<File>, Error> {
    match fs::metadata(path) {
        // A link that leads nowhere may be meant for a disk that is not mounted.
        Err(error) if error.kind() == io::ErrorKind::NotFound && !path.is_symlink() => {
            return Ok(None);
        }
        Err(error) => return Err(Error::Io(error)),
        Ok(found) if found.is_dir() => return Err(Error::Io(io::ErrorKind::IsADirectory.into())),
        Ok(found) if !found.is_file() => return Err(Error::Foreign),
        Ok(found) if found.len() == 0 => return Ok(None),
        Ok(_) => {}
    }
    let disk = storage::open_path(path, Access::ReadOnly).map_err(Error::Io)?;
    match File::open(Arc::new(disk), Access::ReadOnly) {
        Err(Error::Damaged { .. }) => Ok(None),
        Ok(file) if file.contents_of_unopened(&[])?.position()?.is_some() => Err(Error::Replica),
        opened => opened.map(Some),
    }
}

/// The name of a copy that is being made. Dropping it removes the copy.
struct Partial(Option<PathBuf>);

impl Partial {
    /// The copy gets the permissions of the file that it is to replace, or else of its source.
    fn create(path: &Path, source_path: Option<&Path>) -> io::Result<(Self, FileBackend)> {
        let mut options = OpenOptions::new();
        options.read(true).write(true).create_new(true);
        let model = fs::metadata(path)
            .ok()
            .or_else(|| fs::metadata(source_path?).ok());
        #[cfg(unix)]
        if let Some(model) = &model {
            use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
            // Others must not be able to open it before its permissions are set.
            options.mode(model.permissions().mode());
        }
        for number in 1_u64.. {
            let mut name = path.as_os_str().to_owned();
            name.push(format!(".partial-{number}"));
            let file = match options.open(&name) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => continue,
                file => file?,
            };
            if let Some(model) = model {
                // Some file systems have no permissions, and the backup matters more.
                let _ = file.set_permissions(model.permissions());
            }
            return Ok((Self(Some(name.into())), FileBackend::new(file)));
        }
        unreachable!("a folder cannot hold so many files")
    }

    fn rename_to(mut self, path: &Path) -> io::Result<()> {
        if let Some(partial) = &self.0 {
            fs::rename(partial, path)?;
        }
        // Another backup may take the name from now on.
        self.0 = None;
        storage::sync_name(path)
    }
}

impl Drop for Partial {
    fn drop(&mut self) {
        if let Some(partial) = &self.0 {
            // The failure that brought us here is the one to report.
            let _ = fs::remove_file(partial);
        }
    }
}

//! The bytes under redb: locking them, and putting a new database there in one step.

mod checked;
mod staged;

use std::fs::OpenOptions;
use std::io;
use std::ops::Bound::Unbounded;
use std::path::Path;
use std::sync::Arc;

use redb::backends::{FileBackend, InMemoryBackend};
use redb::{BackendError, RepairSession, StorageBackend};

use crate::Error;
use checked::Checked;
use staged::Staged;

/// What a file starts with until its creation is finished.
const UNFINISHED: &[u8] = b"sgt: not yet created\n";

/// What a disk writes whole. redb's header fits in it.
const SECTOR: usize = 512;

/// What a redb file starts with.
const MAGIC: &[u8] = b"redb\x1a\x0a\xa9\x0d\x0a";

/// What an opener may do to a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Access {
    /// It excludes every other opener.
    #[default]
    ReadWrite,
    /// It changes no byte, and excludes only a writer.
    ReadOnly,
}

impl Access {
    pub(crate) fn check_writable(self) -> Result<(), Error> {
        (self == Self::ReadWrite)
            .then_some(())
            .ok_or(Error::ReadOnly)
    }
}

/// Creates the file, if it is missing and may be written.
pub(crate) fn open_path(path: &Path, access: Access) -> io::Result<FileBackend> {
    let named =
        |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
    let writes = access == Access::ReadWrite;
    // Opening a pipe only to read would wait for a writer, and a folder would open.
    if !writes && !path.metadata().map_err(named)?.is_file() {
        return Err(named(io::Error::other("it is not a regular file")));
    }
    let mut options = OpenOptions::new();
    let file = (options.read(true).write(writes).create(writes).open(path)).map_err(named)?;
    if writes && file.metadata()?.len() <= UNFINISHED.len() as u64 {
        sync_name(path).map_err(named)?;
    }
    Ok(FileBackend::new(file))
}

/// Makes a file's name outlast a power cut.
pub(crate) fn sync_name(path: &Path) -> io::Result<()> {
    if !cfg!(unix) {
        return Ok(());
    }
    let path = path.canonicalize()?;
    let folder = std::fs::File::open(path.parent().unwrap_or(&path));
    unless_unsupported(folder.and_then(|folder| folder.sync_all()))
}

/// Passes on the outcome of syncing a folder, unless it only says that this folder cannot be
/// synced. Some file systems have no such call, and a folder that one may write to but not read
/// cannot be opened for it.
fn unless_unsupported(synced: io::Result<()>) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match synced {
        Err(error) if matches!(error.kind(), InvalidInput | PermissionDenied | Unsupported) => {
            Ok(())
        }
        synced => synced,
    }
}

fn failure(error: BackendError) -> Error {
    match error {
        BackendError::Io(error) => Error::from_io(error),
        other => Error::Io(io::Error::other(other.to_string())),
    }
}

/// The bytes of one database, which redb may open and close several times. Its calls go through the
/// fields in order.
pub(crate) struct Storage {
    staged: Arc<Staged>,
    checked: Arc<Checked>,
    /// Last, so that the lock outlasts any write that dropping the others makes.
    locked: Arc<Locked>,
}

impl Storage {
    pub(crate) fn new(locked: &Arc<Locked>) -> Self {
        let checked = Arc::new(Checked::new(Arc::clone(&locked.disk)));
        Self {
            staged: Arc::new(Staged::new(checked.clone())),
            checked,
            locked: Arc::clone(locked),
        }
    }

    pub(crate) fn len(&self) -> Result<u64, Error> {
        self.checked.known_len().map_err(failure)
    }

    /// What redb writes to this is held back until [`Self::finish_opening`], and for ever if the
    /// access is read-only.
    pub(crate) fn lend(&self) -> Lent {
        Lent(self.staged.clone())
    }

    pub(crate) fn finish_opening(&self) -> Result<(), Error> {
        // A recovery may have tried to read a commit that was cut short.
        self.checked.forget_failed_read();
        match self.locked.access {
            Access::ReadWrite => self.staged.release().map_err(failure),
            Access::ReadOnly => Ok(()),
        }
    }

    /// The first read that has failed since the opening. redb refuses all work after one.
    pub(crate) fn failed_read(&self) -> Option<Error> {
        self.checked.failed_read()
    }

    /// A callback for redb's recovery. The pages of a commit that it rejects may be holes in the
    /// file, which a full disk has no room to [rewrite](Self::secure_recovered). So they are
    /// forgotten when it turns to the commit before.
    pub(crate) fn on_recovery(&self) -> impl Fn(&mut RepairSession) + 'static {
        // redb reports 0.3 as it rejects a commit, and 0.6 once it has checked the one that it
        // keeps.
        let checked = Arc::downgrade(&self.checked);
        move |session| {
            if let Some(checked) = checked.upgrade().filter(|_| session.progress() < 0.5) {
                checked.forget_reads();
            }
        }
    }

    /// Makes sure that the commit which a recovery has found is on the disk, and not only in the
    /// system's cache.
    pub(crate) fn secure_recovered(&self) -> Result<(), Error> {
        if self.locked.access == Access::ReadOnly {
            // A sync changes no byte. Some systems refuse it without write access.
            let _ = self.locked.disk.sync_data();
            return Ok(());
        }
        self.checked.rewrite_what_was_read().map_err(failure)
    }
}

/// A disk that holds a redb database, and excludes other openers until it is dropped.
pub(crate) struct Locked {
    disk: Arc<dyn StorageBackend>,
    access: Access,
}

impl Locked {
    /// If `disk` is empty and may be written, `initialize` makes the database.
    pub(crate) fn open(
        disk: Arc<dyn StorageBackend>,
        access: Access,
        initialize: impl FnOnce(Lent) -> Result<(), Error>,
    ) -> Result<Arc<Self>, Error> {
        let locked = Self { disk, access };
        let outcome = match access {
            Access::ReadWrite => locked.disk.try_lock_range(Unbounded, Unbounded),
            Access::ReadOnly => locked.disk.try_lock_shared_range(Unbounded, Unbounded),
        };
        match outcome {
            Ok(true) | Err(BackendError::Unsupported) => locked.create_if_empty(initialize)?,
            Ok(false) => return Err(Error::InUse),
            Err(error) => return Err(failure(error)),
        }
        Ok(Arc::new(locked))
    }

    /// The new database is made in memory, and copied with its header last. redb's own creation
    /// leaves a file that it refuses, if it is interrupted.
    fn create_if_empty(
        &self,
        initialize: impl FnOnce(Lent) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let length = self.disk.len().map_err(failure)?;
        let mut start = vec![0; length.min(UNFINISHED.len() as u64) as usize];
        self.disk.read(0, &mut start).map_err(failure)?;
        if start.starts_with(MAGIC) {
            return Ok(());
        }
        // A power cut may have kept the length of the first write, and not its bytes.
        let is_blank = length == 0
            || (length == UNFINISHED.len() as u64 && start.iter().all(|&byte| byte == 0));
        if self.access == Access::ReadOnly || (!is_blank && start != UNFINISHED) {
            return Err(Error::Foreign);
        }
        let image = Arc::new(InMemoryBackend::new());
        initialize(Lent(image.clone()))?;
        self.copy_from(&*image).map_err(failure)
    }

    fn copy_from(&self, image: &dyn StorageBackend) -> Result<(), BackendError> {
        let (storage, length) = (&self.disk, image.len()?);
        let mut bytes = vec![0; length as usize];
        image.read(0, &mut bytes)?;
        storage.set_len(UNFINISHED.len() as u64)?;
        storage.write(0, UNFINISHED)?;
        storage.sync_data()?;
        storage.set_len(length)?;
        storage.write(SECTOR as u64, &bytes[SECTOR..])?;
        storage.sync_data()?;
        storage.write(0, &bytes[..SECTOR])?;
        storage.sync_data()
    }
}

impl Drop for Locked {
    fn drop(&mut self) {
        // Closing the file releases the lock, if this fails to.
        let _ = self.disk.close();
    }
}

/// Storage that redb neither locks nor closes.
#[derive(Debug)]
pub(crate) struct Lent(Arc<dyn StorageBackend>);

impl StorageBackend for Lent {
    fn len(&self) -> Result<u64, BackendError> {
        self.0.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.0.read(offset, out)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.0.set_len(length)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.0.sync_data()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.0.write(offset, data)
    }
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_error_but_a_failing_disk_is() {
        let passes = |errno| unless_unsupported(Err(io::Error::from_raw_os_error(errno))).is_ok();
        let (eacces, einval, enosys, eopnotsupp, eio, enospc) = (13, 22, 38, 95, 5, 28);
        assert!([eacces, einval, enosys, eopnotsupp].into_iter().all(passes));
        assert!(![eio, enospc].into_iter().any(passes));
    }
}

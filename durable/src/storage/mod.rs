//! The bytes under redb: locking them, and putting a new database there in one step.

use std::fs::OpenOptions;
use std::io;
use std::ops::Bound::Unbounded;
use std::path::Path;
use std::sync::Arc;

use redb::backends::{FileBackend, InMemoryBackend};
use redb::{BackendError, StorageBackend};

use crate::Error;

/// What a file starts with until its creation is finished.
const UNFINISHED: &[u8] = b"sgt: not yet created\n";

/// What a disk writes whole. redb's header fits in it.
const SECTOR: usize = 512;

/// What a redb file starts with.
const MAGIC: &[u8] = b"redb\x1a\x0a\xa9\x0d\x0a";

pub(crate) fn open_path(path: &Path) -> io::Result<FileBackend> {
    let named =
        |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
    let mut options = OpenOptions::new();
    let file = options
        .read(true)
        .write(true)
        .create(true)
        .open(path)
        .map_err(named)?;
    if cfg!(unix) && file.metadata()?.len() <= UNFINISHED.len() as u64 {
        // A new file's name must outlast a power cut too.
        let path = path.canonicalize().map_err(named)?;
        std::fs::File::open(path.parent().unwrap_or(&path))
            .and_then(|folder| folder.sync_all())
            .map_err(named)?;
    }
    Ok(FileBackend::new(file))
}

fn failure(error: BackendError) -> Error {
    match error {
        BackendError::Io(error) => Error::Io(error),
        other => Error::Io(io::Error::other(other.to_string())),
    }
}

/// Storage that nobody else can open until this is dropped. redb may open and close it several times meanwhile.
pub(crate) struct Locked(Arc<dyn StorageBackend>);

impl Locked {
    pub(crate) fn new(backend: Arc<dyn StorageBackend>) -> Result<Self, Error> {
        let locked = Self(backend);
        match locked.0.try_lock_range(Unbounded, Unbounded) {
            Ok(true) | Err(BackendError::Unsupported) => Ok(locked),
            Ok(false) => Err(Error::InUse),
            Err(error) => Err(failure(error)),
        }
    }

    pub(crate) fn lend(&self) -> Lent {
        Lent(Arc::clone(&self.0))
    }

    /// Makes sure that it holds a redb database. If it is empty, `initialize` makes one in memory, which is
    /// copied with its header last. redb's own creation leaves a file that it refuses, if it is interrupted.
    pub(crate) fn create_if_empty(
        &self,
        initialize: impl FnOnce(Lent) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let length = self.0.len().map_err(failure)?;
        let mut start = vec![0; length.min(UNFINISHED.len() as u64) as usize];
        self.0.read(0, &mut start).map_err(failure)?;
        if start.starts_with(MAGIC) {
            return Ok(());
        }
        // A power cut may have kept the length of the first write, and not its bytes.
        let is_blank = length == 0
            || (length == UNFINISHED.len() as u64 && start.iter().all(|&byte| byte == 0));
        if !is_blank && start != UNFINISHED {
            return Err(Error::Foreign);
        }
        let image = Arc::new(InMemoryBackend::new());
        initialize(Lent(image.clone()))?;
        self.copy_from(&*image).map_err(failure)
    }

    fn copy_from(&self, image: &dyn StorageBackend) -> Result<(), BackendError> {
        let (storage, length) = (&self.0, image.len()?);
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
        let _ = self.0.close();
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

//! Holding back redb's writes until the file is known to be ours.
//!
//! redb cannot read a file that was not closed cleanly until it has repaired it, and only then can it tell who made
//! the file. A repair writes just a few headers, so they wait here.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use redb::{BackendError, StorageBackend};

#[derive(Debug)]
enum Call {
    Write(u64, Vec<u8>),
    SetLength(u64),
    Sync,
}

#[derive(Debug)]
pub(super) struct Staged {
    disk: Arc<dyn StorageBackend>,
    /// In order. `None` once calls go straight to the disk.
    held: Mutex<Option<Vec<Call>>>,
}

impl Staged {
    pub(super) fn new(disk: Arc<dyn StorageBackend>) -> Self {
        let held = Mutex::new(Some(Vec::new()));
        Self { disk, held }
    }

    fn held(&self) -> MutexGuard<'_, Option<Vec<Call>>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes the calls that were held, in order, and holds no more. After an error it goes on holding, so that redb's
    /// closing does not write over a repair that is half done.
    pub(super) fn release(&self) -> Result<(), BackendError> {
        let mut held = self.held();
        for call in held.iter().flatten() {
            match call {
                Call::Write(offset, data) => self.disk.write(*offset, data)?,
                Call::SetLength(length) => self.disk.set_len(*length)?,
                Call::Sync => self.disk.sync_data()?,
            }
        }
        *held = None;
        Ok(())
    }

    /// Says whether it has held the call.
    fn hold(&self, call: impl FnOnce() -> Call) -> bool {
        (self.held().as_mut())
            .map(|held| held.push(call()))
            .is_some()
    }
}

impl StorageBackend for Staged {
    fn len(&self) -> Result<u64, BackendError> {
        let after = |length: u64, call: &Call| match call {
            Call::Write(offset, data) => length.max(offset + data.len() as u64),
            Call::SetLength(length) => *length,
            Call::Sync => length,
        };
        Ok(self.held().iter().flatten().fold(self.disk.len()?, after))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let end = offset + out.len() as u64;
        if self.held().as_ref().is_none_or(Vec::is_empty) || end > self.len()? {
            return self.disk.read(offset, out);
        }
        let index = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let (on_disk, beyond) = out.split_at_mut(index(self.disk.len()?));
        if !on_disk.is_empty() {
            self.disk.read(offset, on_disk)?;
        }
        beyond.fill(0);
        for call in self.held().iter().flatten() {
            match call {
                Call::Write(start, data) => {
                    let overlap = &mut out[index(*start)..index(start + data.len() as u64)];
                    if !overlap.is_empty() {
                        let skipped = offset.saturating_sub(*start) as usize;
                        overlap.copy_from_slice(&data[skipped..][..overlap.len()]);
                    }
                }
                Call::SetLength(length) => out[index(*length)..].fill(0),
                Call::Sync => {}
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        match self.hold(|| Call::Write(offset, data.to_vec())) {
            true => Ok(()),
            false => self.disk.write(offset, data),
        }
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        match self.hold(|| Call::SetLength(length)) {
            true => Ok(()),
            false => self.disk.set_len(length),
        }
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        match self.hold(|| Call::Sync) {
            true => Ok(()),
            false => self.disk.sync_data(),
        }
    }
}

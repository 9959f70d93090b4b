//! A disk that fails on cue, and knows what has been synced.
//!
//! It behaves as Linux does after a failed sync: the bytes stay in its cache, where reads find
//! them, but they count as clean, and no later sync writes them.

use std::collections::HashSet;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use redb::{BackendError, StorageBackend};
use sgt_durable::Database;
use sgt_scheduler::{Error, Options};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    /// That one call fails.
    Full,
    /// It and all later ones do.
    PowerCut,
}

#[derive(Debug)]
enum Change {
    Write(usize, Vec<u8>),
    Length(usize),
}

/// `Vec::resize` goes byte by byte in a build that is not optimised.
fn resize(bytes: &mut Vec<u8>, length: usize) {
    bytes.truncate(length);
    bytes.extend_from_slice(&vec![0; length - bytes.len()]);
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Write(offset, data) => {
                resize(bytes, bytes.len().max(offset + data.len()));
                bytes[*offset..][..data.len()].copy_from_slice(data);
            }
            Self::Length(length) => resize(bytes, *length),
        }
    }
}

#[derive(Debug, Default)]
struct State {
    current: Vec<u8>,
    synced: Vec<u8>,
    unsynced: Vec<Change>,
    /// Writes, changes of length and syncs.
    calls: usize,
    bytes_written: usize,
    fault: Option<(usize, Fault)>,
    /// The blocks that have been written. The file is sparse, so only these take room.
    allocated: HashSet<usize>,
    most_blocks: Option<usize>,
}

const BLOCK: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(crate) struct Disk(Arc<Mutex<State>>);

impl Disk {
    pub(crate) fn holding(bytes: Vec<u8>) -> Self {
        let (current, synced) = (bytes.clone(), bytes);
        Self(Arc::new(Mutex::new(State {
            current,
            synced,
            ..State::default()
        })))
    }

    pub(crate) fn open(&self) -> Result<Database, Error> {
        Database::open_backend(self.clone(), Options::new())
    }

    /// After so many more calls have succeeded.
    pub(crate) fn fail_after(&self, calls: usize, fault: Fault) {
        let mut state = self.state();
        state.fault = Some((state.calls + calls + 1, fault));
    }

    pub(crate) fn has_failed(&self) -> bool {
        let state = self.state();
        state.fault.is_some_and(|(call, _)| state.calls >= call)
    }

    /// How many calls have changed or synced it, and how many bytes they have written.
    pub(crate) fn traffic(&self) -> (usize, usize) {
        let state = self.state();
        (state.calls, state.bytes_written)
    }

    pub(crate) fn bytes(&self) -> Vec<u8> {
        self.state().current.clone()
    }

    /// From now on, only so many more bytes of the file's holes can be written.
    pub(crate) fn set_free_space(&self, bytes: usize) {
        let mut state = self.state();
        state.most_blocks = Some(state.allocated.len() + bytes / BLOCK);
    }

    /// Changes each occurrence of `old` behind the database's back, and says how many there were.
    pub(crate) fn replace(&self, old: &[u8], new: &[u8]) -> usize {
        let State {
            current, synced, ..
        } = &mut *self.state();
        let is_at = |&at: &usize| current[at] == old[0] && current[at..].starts_with(old);
        let found = Vec::from_iter((0..current.len()).filter(is_at));
        for &at in &found {
            current[at..][..new.len()].copy_from_slice(new);
            synced[at..][..new.len()].copy_from_slice(new);
        }
        found.len()
    }

    /// What was synced, and each later change that `survives`.
    pub(crate) fn after_restart(&self, mut survives: impl FnMut() -> bool) -> Self {
        let state = self.state();
        let mut bytes = state.synced.clone();
        (state.unsynced.iter().filter(|_| survives())).for_each(|change| change.apply(&mut bytes));
        Self::holding(bytes)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn call(&self) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state();
        state.calls += 1;
        match state.fault {
            Some((call, Fault::Full)) if state.calls == call => {
                Err(io::ErrorKind::StorageFull.into())
            }
            Some((call, Fault::PowerCut)) if state.calls >= call => {
                Err(io::Error::other("no power"))
            }
            _ => Ok(state),
        }
    }

    fn change(&self, change: Change) -> Result<(), BackendError> {
        let mut state = self.call()?;
        change.apply(&mut state.current);
        state.unsynced.push(change);
        Ok(())
    }
}

impl StorageBackend for Disk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().current.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let state = self.state();
        Ok(io::Read::read_exact(
            &mut state.current.get(offset as usize..).unwrap_or_default(),
            out,
        )?)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.change(Change::Length(length as usize))
    }

    /// On a full disk it writes the blocks that fit.
    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (offset, mut state) = (offset as usize, self.state());
        let mut fits = |block: &usize| {
            let has_room = (state.most_blocks).is_none_or(|most| state.allocated.len() < most);
            state.allocated.contains(block) || (has_room && state.allocated.insert(*block))
        };
        let refused =
            (offset / BLOCK..(offset + data.len()).div_ceil(BLOCK)).find(|block| !fits(block));
        state.bytes_written += data.len();
        drop(state);
        let length = refused.map_or(data.len(), |block| (block * BLOCK).saturating_sub(offset));
        self.change(Change::Write(offset, data[..length].to_vec()))?;
        refused.map_or(Ok(()), |_| {
            Err(io::Error::from(io::ErrorKind::StorageFull).into())
        })
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let outcome = self.call().map(drop);
        let mut state = self.state();
        let is_powered = !matches!(state.fault, Some((_, Fault::PowerCut)));
        let State {
            synced, unsynced, ..
        } = &mut *state;
        match outcome {
            Ok(()) => unsynced.drain(..).for_each(|change| change.apply(synced)),
            Err(_) if is_powered => unsynced.retain(|change| matches!(change, Change::Length(_))),
            Err(_) => {}
        }
        Ok(outcome?)
    }
}

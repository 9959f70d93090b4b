//! Noticing bytes that change on the disk while the file is open.
//!
//! redb checks its pages only at open. A commit copies rows from old pages to new ones, with new
//! checksums, so it would make later damage look sound. This keeps a checksum in memory for each
//! block that redb has read or written. redb's own check reads every page in use, and so vouches
//! for the first reading of each.

use std::hash::BuildHasher;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use foldhash::quality::FixedState;
use redb::{BackendError, StorageBackend};

use crate::Error;

/// redb's smallest page. It reads and writes whole pages, apart from its header.
const BLOCK: usize = 4096;

/// Where redb's header has its flags, and the flag that says that the last commit is known to be
/// whole.
const FLAGS_OFFSET: usize = 9;
const TWO_PHASE_COMMIT: u8 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Checksum(NonZeroU64);

impl Checksum {
    fn of(block: &[u8]) -> Self {
        Self(NonZeroU64::MIN | FixedState::default().hash_one(block))
    }
}

#[derive(Debug)]
pub(super) struct Checked {
    disk: Arc<dyn StorageBackend>,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// For each block, if it has been read or written.
    checksums: Vec<Option<Checksum>>,
    /// The header as it was last written, and as it was at the last sync that succeeded.
    written_header: Vec<u8>,
    synced_header: Vec<u8>,
    has_seen_damage: bool,
    failed_read: Option<Error>,
    /// The file's length, once it is known.
    length: Option<u64>,
}

impl State {
    fn checksum(&mut self, block: usize) -> &mut Option<Checksum> {
        if self.checksums.len() <= block {
            self.checksums.resize(block + 1, None);
        }
        &mut self.checksums[block]
    }
}

fn block_of(offset: u64) -> usize {
    (offset / BLOCK as u64) as usize
}

fn offset_of(block: usize) -> u64 {
    block as u64 * BLOCK as u64
}

/// The blocks that `bytes` covers whole, if it starts at `offset`.
fn whole_blocks(offset: u64, bytes: &[u8]) -> impl Iterator<Item = (usize, Checksum)> {
    let first = offset.next_multiple_of(BLOCK as u64);
    let aligned = bytes.get((first - offset) as usize..).unwrap_or_default();
    (block_of(first)..).zip(aligned.chunks_exact(BLOCK).map(Checksum::of))
}

impl Checked {
    pub(super) fn new(disk: Arc<dyn StorageBackend>) -> Self {
        let state = Mutex::default();
        Self { disk, state }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The length that redb last gave the file. Asking Linux for it makes the next write change the
    /// file's times, and so adds a write of the inode to the next sync.
    pub(super) fn known_len(&self) -> Result<u64, BackendError> {
        let mut state = self.state();
        let length = state.length.map_or_else(|| self.disk.len(), Ok)?;
        Ok(*state.length.insert(length))
    }

    pub(super) fn failed_read(&self) -> Option<Error> {
        self.state().failed_read.as_ref().map(Error::repeat)
    }

    pub(super) fn forget_failed_read(&self) {
        self.state().failed_read = None;
    }

    /// Call it only before redb checks every page.
    pub(super) fn forget_reads(&self) {
        self.state().checksums.clear();
    }

    /// Writes again every page that has been read, and syncs.
    ///
    /// When a sync fails, Linux keeps the pages in its cache, counts them clean, and never writes
    /// them. A recovery that reads them there finds a sound commit which the disk does not have.
    pub(super) fn rewrite_what_was_read(&self) -> Result<(), BackendError> {
        const RUN: usize = 256;
        let was_read = Vec::from_iter(self.state().checksums.iter().map(Option::is_some));
        // Block 0 has the header, which must reach the disk after the pages.
        let mut next = 1;
        let runs = (was_read
            .get(next..)
            .unwrap_or_default()
            .chunk_by(|a, b| a == b))
        .flat_map(|alike| alike.chunks(RUN));
        for run in runs {
            let blocks = next..next + run.len();
            next = blocks.end;
            if run[0] {
                self.rewrite(blocks)?;
            }
        }
        self.disk.set_len(self.disk.len()?)?;
        self.disk.sync_data()
    }

    fn rewrite(&self, blocks: Range<usize>) -> Result<(), BackendError> {
        let (offset, mut bytes) = (offset_of(blocks.start), vec![0; blocks.len() * BLOCK]);
        self.read(offset, &mut bytes)?;
        self.disk.write(offset, &bytes)
    }
}

impl StorageBackend for Checked {
    fn len(&self) -> Result<u64, BackendError> {
        self.disk.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.disk.read(offset, out).inspect_err(|error| {
            let kind = match error {
                BackendError::Io(error) => error.kind(),
                _ => io::ErrorKind::Other,
            };
            let cause = Error::from_io(io::Error::new(kind, error.to_string()));
            self.state().failed_read.get_or_insert(cause);
        })?;
        for (block, found) in whole_blocks(offset, out) {
            let mut state = self.state();
            if *state.checksum(block).get_or_insert(found) != found {
                state.has_seen_damage = true;
                let offset = offset_of(block);
                let reason = format!("the page at byte {offset} changed while it was open");
                let damage = Error::Damaged { reason };
                state.failed_read.get_or_insert_with(|| damage.repeat());
                return Err(io::Error::other(damage).into());
            }
        }
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut state = self.state();
        for partial_end in [offset, offset + data.len() as u64] {
            if !partial_end.is_multiple_of(BLOCK as u64) {
                *state.checksum(block_of(partial_end)) = None;
            }
        }
        for (block, checksum) in whole_blocks(offset, data) {
            *state.checksum(block) = Some(checksum);
        }
        if offset == 0 {
            data.clone_into(&mut state.written_header);
        }
        drop(state);
        self.disk.write(offset, data)
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut state = self.state();
        state.checksums.truncate(block_of(length));
        state.length = Some(length);
        drop(state);
        self.disk.set_len(length)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let header = self.state().written_header.clone();
        self.disk.sync_data()?;
        self.state().synced_header = header;
        Ok(())
    }
}

/// After damage, redb cannot close the file cleanly. Its recovery would take a damaged page of the
/// last commit for a torn write, and go back to the commit before, although this one was
/// acknowledged. So this tells redb that the last commit which was synced is whole, and the next
/// open reports the damage.
impl Drop for Checked {
    fn drop(&mut self) {
        let state = self.state.get_mut().unwrap_or_else(PoisonError::into_inner);
        if state.has_seen_damage
            && let Some(flags) = state.synced_header.get_mut(FLAGS_OFFSET)
        {
            *flags |= TWO_PHASE_COMMIT;
            // The damage has been reported, and nothing more can be done for a disk that fails this
            // too.
            let _ = (self.disk.write(0, &state.synced_header)).and_then(|()| self.disk.sync_data());
        }
    }
}

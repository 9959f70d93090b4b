//! Multi-version transactions, shared by the store and the STM.
//!
//! Writes are buffered, and installed at commit as new versions. A read takes the newest version
//! that it can without closing a cycle, so it never fails.

mod accesses;
mod chain;
mod claims;
mod commit;
mod history;
mod keeping;
mod kept;
mod latched;
mod merges;
mod read_pauses;
mod readers;
mod reading;
mod spare;
mod stamping;
mod uncontended;
mod undo;
mod write;
mod writers;

use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::Options;
use crate::precedence::{Added, Clock, Core, Phase, Record, RecordHandle, Stamp, TouchedKeys};
use crate::txn;
use crate::txn::FrontEnd;
use crate::wait::Latch;

use accesses::Access;
use history::History;
use kept::KeptVersion;
use latched::Predecessors;
use read_pauses::ReadPauses;
use spare::{Histories, SpareHistories};
use stamping::Listing;

pub(crate) use accesses::{Accesses, Hold, Position};
pub(crate) use chain::{Chain, Content, Registered};
pub(crate) use claims::{Claim, claim};
pub(crate) use commit::{CommitHook, LateWrite, commit, commit_async, commit_with};
pub(crate) use latched::{Age, Latched};
pub(crate) use merges::{Change, Check, check_merges, merge};
pub(crate) use readers::Readers;
pub(crate) use reading::{read, read_declared, read_without_edge, snapshot_of};
pub(crate) use stamping::Stamps;
pub(crate) use undo::Mark;

/// A cell's counts, and its entries in the indexes.
const CELL_OVERHEAD: usize = 64;

/// One key or variable.
pub(crate) struct Cell<D: Data> {
    pub(crate) name: D::Name,
    pub(crate) chain: Chain<D::Content>,
}

impl<D: Data> Drop for Cell<D> {
    #[inline]
    fn drop(&mut self) {
        D::discard(&mut self.chain);
    }
}

/// How the store and the STM differ. The defaults are those of cells with no index around them.
pub(crate) trait Data: Send + Sync + Sized + 'static {
    /// What a cell is called in errors.
    type Name: Debug + Send + Sync + 'static;
    type Content: Content;
    /// The name that a write has given its cell, which is equal to the cell's and may yet differ from it.
    type GivenName: Clone + Default + Send + Sync + 'static;
    /// The ranges that a transaction has scanned.
    type Scans: Default + Send + Sync + 'static;

    /// The ranges that contracted commits have scanned.
    type RangeStamps: Default + Send + 'static;

    /// What a workspace remembers of cells from one transaction to the next.
    type Shortcuts: Default + Send + Sync + 'static;

    /// Called when an attempt's commit has met another's read.
    fn note_conflict(_shortcuts: &mut Self::Shortcuts) {}

    /// Whether the `newest` version, and a write that replaces it, both go by the cell's own name.
    #[inline(always)]
    fn has_cells_name(_given: &Self::GivenName, _newest: &Self::Content) -> bool {
        true
    }

    /// Otherwise, this puts the right name in the `staged` write. Called under the latch, before the commit point.
    fn give_name(_given: &Self::GivenName, _newest: &Self::Content, _staged: &mut Self::Content) {}

    /// Readies the cell for an insert, and returns the transactions that have scanned over its key,
    /// which the insert must follow. Called under the latch.
    #[inline]
    fn prepare_insert(&self, _writer: &Record, _cell: &Arc<Cell<Self>>) -> Vec<Arc<Record>> {
        Vec::new()
    }

    /// Called under the latch once versions or readers may have changed.
    #[inline(always)]
    fn reindex(
        &self,
        _clock: &Clock,
        _cell: &Arc<Cell<Self>>,
        _chain: &Latched<'_, Self::Content>,
    ) {
    }

    /// The bytes that one of the chain's versions owns outside its cell.
    fn weigh(
        &self,
        name: &Self::Name,
        chain: &Latched<'_, Self::Content>,
        version: &Self::Content,
    ) -> usize;

    /// Releases a pin, which kept the cell in its index for a transaction that may not have read it.
    /// Called under the latch.
    #[inline(always)]
    fn unpin(_name: &Self::Name) {}

    /// Whether the cell may be worth [`retire`](Self::retire).
    #[inline(always)]
    fn is_vacant(_name: &Self::Name, _chain: &Latched<'_, Self::Content>) -> bool {
        false
    }

    fn retire(&self, _clock: &Clock, _cell: &Arc<Cell<Self>>) {}

    /// Called as a cell is dropped, which may still have versions that are kept for snapshots.
    #[inline]
    fn discard(_chain: &mut Chain<Self::Content>) {}

    #[inline(always)]
    fn release_scans(&self, _scans: &mut Self::Scans) {}

    /// Releases the scans of a commit, and leaves `stamp` on what they passed.
    fn stamp_scans(
        _front: &Versioned<Self>,
        _record: &Record,
        _footprint: &mut Footprint<Self>,
        _stamp: Stamp,
    ) -> Added {
        Added::Kept
    }

    fn scan_stamp(_stamps: &Self::RangeStamps, _name: &Self::Name) -> Stamp {
        Stamp::NONE
    }

    fn clear_range_stamps(_stamps: &mut Self::RangeStamps) {}

    /// Called as a transaction is retained.
    fn close_scans(&self, _scans: &mut Self::Scans) {}

    /// Moves out what a retained transaction has to keep of its scans, with its size in bytes.
    fn take_scans(_scans: &mut Self::Scans) -> (Self::Scans, usize) {
        Default::default()
    }
}

pub(crate) struct Versioned<D: Data> {
    pub(crate) core: Core,
    pub(crate) data: D,
    claim_wait: Duration,
    /// Held by a commit while it adds edges. Taken after cells' latches.
    ordering: CachePadded<Latch<()>>,
    spare: SpareHistories<D::Content>,
}

pub(crate) struct Footprint<D: Data> {
    pub(crate) accesses: Accesses<D>,
    pub(crate) scans: D::Scans,
    pub(crate) shortcuts: D::Shortcuts,
    kept_versions: Vec<KeptVersion<Cell<D>>>,
    spare: Histories<D::Content>,
    listing: Listing<D>,
    read_pauses: ReadPauses,
    /// Values to drop once no latch is held.
    garbage: Vec<D::Content>,
    /// The memory that the versions which its commit replaced take.
    replaced_bytes: usize,
}

impl<D: Data> Default for Footprint<D> {
    fn default() -> Self {
        Self {
            accesses: Accesses::default(),
            scans: D::Scans::default(),
            shortcuts: D::Shortcuts::default(),
            kept_versions: Vec::new(),
            spare: Vec::new(),
            listing: Listing::default(),
            read_pauses: ReadPauses::default(),
            garbage: Vec::new(),
            replaced_bytes: 0,
        }
    }
}

impl<D: Data> Versioned<D> {
    pub(crate) fn new(data: D, options: &Options) -> Self {
        Self {
            core: Core::new(options),
            data,
            claim_wait: options.claim_wait,
            ordering: CachePadded::default(),
            spare: SpareHistories::new(),
        }
    }

    fn update_cell(&self, cell: &Arc<Cell<D>>, change: impl FnOnce(&mut Latched<'_, D::Content>)) {
        let mut chain = cell.chain.lock();
        change(&mut chain);
        self.data.reindex(&self.core.clock, cell, &chain);
        let vacant = D::is_vacant(&cell.name, &chain);
        drop(chain);
        if vacant {
            self.data.retire(&self.core.clock, cell);
        }
    }

    #[inline(always)]
    fn release_cell(
        &self,
        record: &mut RecordHandle,
        cell: &Arc<Cell<D>>,
        hold: Hold,
        garbage: &mut Vec<D::Content>,
    ) {
        // A write since the read would have changed the word, so the cell is not vacant.
        if hold == Hold::Read && cell.chain.try_forget_lone_reader(record) {
            return;
        }
        if hold == Hold::Marks
            && let Some(mut chain) = cell.chain.try_lock_lone(record)
            && !chain.newest().is_absent()
        {
            return chain.forget_reader(record);
        }
        self.release_busy_cell(record, cell, hold, garbage);
    }

    #[inline(never)]
    fn release_busy_cell(
        &self,
        record: &mut RecordHandle,
        cell: &Arc<Cell<D>>,
        hold: Hold,
        garbage: &mut Vec<D::Content>,
    ) {
        self.update_cell(cell, |chain| {
            chain.release(record, Stamp::NONE, &self.keeper(cell), garbage);
            if hold == Hold::Pin {
                D::unpin(&cell.name);
            }
        });
    }
}

impl<D: Data> FrontEnd for Versioned<D> {
    type Footprint = Footprint<D>;
    type Stamps = Stamps<D>;

    const READS_CAN_WAIT: bool = true;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    fn touched(&self, _: &Record, footprint: &Footprint<D>) -> TouchedKeys {
        footprint.accesses.touched()
    }

    fn keys(footprint: &Footprint<D>) -> usize {
        footprint.accesses.len()
    }

    fn note_retained(&self, _: &Record, footprint: &mut Footprint<D>) {
        self.data.close_scans(&mut footprint.scans);
        for deleted in footprint
            .accesses
            .listed()
            .iter()
            .filter(|access| access.is_deleted)
        {
            self.data
                .reindex(&self.core.clock, &deleted.cell, &deleted.cell.chain.lock());
        }
    }

    fn take_retained(footprint: &mut Footprint<D>) -> (Footprint<D>, usize) {
        let accesses = footprint.accesses.take_cells();
        let (scans, scan_bytes) = D::take_scans(&mut footprint.scans);
        // At worst each access keeps a history, and a cell that would otherwise have been retired.
        let per_cell = size_of::<History<D::Content>>() + size_of::<Cell<D>>() + CELL_OVERHEAD;
        let bytes = accesses.bytes() + accesses.len() * per_cell + scan_bytes;
        let retained = Footprint {
            accesses,
            scans,
            ..Footprint::default()
        };
        (retained, bytes.saturating_add(footprint.replaced_bytes))
    }

    #[inline(always)]
    fn release(
        &self,
        record: &mut RecordHandle,
        footprint: &mut Footprint<D>,
        stamp: Stamp,
    ) -> Added {
        if record.phase() == Phase::Snapshot {
            self.close_snapshot(record, footprint);
        }
        let mut added = Added::Kept;
        if stamp != Stamp::NONE {
            added = self.release_stamped(record, footprint, stamp);
        }
        let garbage = &mut footprint.garbage;
        self.data.release_scans(&mut footprint.scans);
        (footprint.accesses).clear(|cell, hold| self.release_cell(record, cell, hold, garbage));
        if !garbage.is_empty() {
            drop_each(garbage);
        }
        added
    }

    fn sweep(&self, stamps: &mut Stamps<D>) {
        self.sweep_stamps(stamps);
    }
}

/// One at a time: a second panic while unwinding from the first would end the process.
#[cold]
fn drop_each<T>(garbage: &mut Vec<T>) {
    while garbage.pop().is_some() {}
    txn::trim(garbage);
}

//! What the protocol needs from the indexes around its cells.

use std::sync::Arc;

use super::accesses::Accesses;
use super::cell::{Cell, CellKind};
use super::latched::Latched;
use super::undo::Position;
use crate::precedence::{Added, Clock, Core, Record, Stamp};

/// The protocol's hooks into a store's indexes and scans. The STM has neither, so it takes the
/// defaults.
pub(crate) trait Data: CellKind {
    /// What all transactions share to find cells.
    type Index: Send + Sync + 'static;

    /// The ranges that one transaction has scanned.
    type Scans: Default + Send + Sync + 'static;

    /// The ranges that contracted commits have scanned, in one generation of stamps.
    type RangeStamps: Default + Send + 'static;

    /// What a thread remembers of cells from one transaction to the next.
    type Shortcuts: Default + Send + Sync + 'static;

    /// The bytes that one of the chain's versions owns outside its cell.
    fn weigh(
        index: &Self::Index,
        name: &Self::Name,
        chain: &Latched<'_, Self::Content>,
        version: &Self::Content,
    ) -> usize;

    /// Called when an attempt's commit pauses for another transaction's read, which is a sign of
    /// hot keys.
    fn note_conflict(_shortcuts: &mut Self::Shortcuts) {}

    /// Called when a transaction writes the cell at `position`, or takes such a write back, so that
    /// its scans can see that.
    #[inline(always)]
    fn note_write(_scans: &mut Self::Scans, _position: Position) {}

    /// Lets scans find a cell that is about to get a value. Returns the transactions that have
    /// scanned over its key, which `writer` must follow. The caller holds the cell's latch.
    #[inline]
    fn prepare_insert(
        _index: &Self::Index,
        _writer: &Record,
        _cell: &Arc<Cell<Self>>,
    ) -> Vec<Arc<Record>> {
        Vec::new()
    }

    /// Brings the cell's place in the indexes up to date, after its versions or readers may have
    /// changed. The caller holds the cell's latch.
    #[inline(always)]
    fn reindex(
        _index: &Self::Index,
        _clock: &Clock,
        _cell: &Arc<Cell<Self>>,
        _chain: &Latched<'_, Self::Content>,
    ) {
    }

    /// Takes the cell out of the indexes for good, if it is still [vacant](CellKind::is_vacant).
    /// The caller must not hold the cell's latch.
    fn retire(_index: &Self::Index, _clock: &Clock, _cell: &Arc<Cell<Self>>) {}

    /// Called as a transaction is retained. Its scans can go no further, so their ranges may be cut
    /// down to what they have passed.
    fn close_scans(_index: &Self::Index, _scans: &mut Self::Scans) {}

    /// Moves out what a retained transaction has to keep of its scans, with its size in bytes.
    fn take_scans(_scans: &mut Self::Scans) -> (Self::Scans, usize) {
        Default::default()
    }

    /// Unregisters the ranges of a transaction that has left the graph, and empties `scans`.
    #[inline(always)]
    fn release_scans(_index: &Self::Index, _scans: &mut Self::Scans) {}

    /// Unregisters the ranges of a contracted commit, and leaves `stamp` on the keys that they
    /// passed.
    fn stamp_scans(
        _index: &Self::Index,
        _core: &Core,
        _record: &Record,
        (_scans, _accesses): (&mut Self::Scans, &Accesses<Self>),
        _stamp: Stamp,
    ) -> Added {
        Added::Kept
    }

    /// The latest of the `stamps` that were left on a range around `name`.
    fn scan_stamp(_stamps: &Self::RangeStamps, _name: &Self::Name) -> Stamp {
        Stamp::NONE
    }

    fn clear_range_stamps(_stamps: &mut Self::RangeStamps) {}
}

//! What the protocol needs from the indexes around its cells.

use std::sync::Arc;

use super::accesses::Accesses;
use super::cell::{Cell, CellKind};
use super::latched::Latched;
use super::undo::Position;
use crate::precedence::{Added, Clock, Core, Record, Stamp};

/// How a store finds and scans its cells. The STM has no index and no scans, so it takes the defaults.
pub(crate) trait Data: CellKind {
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

    /// Called when an attempt's commit has met another transaction's read.
    fn note_conflict(_shortcuts: &mut Self::Shortcuts) {}

    /// Called when a transaction writes the cell at `position`, or takes such a write back, so that its scans can see that.
    #[inline(always)]
    fn note_write(_scans: &mut Self::Scans, _position: Position) {}

    /// Lets scans find a cell that is about to get a value. Returns the transactions that have scanned over its key, which the
    /// insert must follow. It is called under the cell's latch.
    #[inline]
    fn prepare_insert(
        _index: &Self::Index,
        _writer: &Record,
        _cell: &Arc<Cell<Self>>,
    ) -> Vec<Arc<Record>> {
        Vec::new()
    }

    /// Called under the cell's latch, once its versions or readers may have changed.
    #[inline(always)]
    fn reindex(
        _index: &Self::Index,
        _clock: &Clock,
        _cell: &Arc<Cell<Self>>,
        _chain: &Latched<'_, Self::Content>,
    ) {
    }

    /// Takes the cell out of the index, if it is still [vacant](CellKind::is_vacant).
    fn retire(_index: &Self::Index, _clock: &Clock, _cell: &Arc<Cell<Self>>) {}

    /// Called as a transaction is retained, so that it keeps only what its scans have passed.
    fn close_scans(_index: &Self::Index, _scans: &mut Self::Scans) {}

    /// Moves out what a retained transaction has to keep of its scans, with its size in bytes.
    fn take_scans(_scans: &mut Self::Scans) -> (Self::Scans, usize) {
        Default::default()
    }

    #[inline(always)]
    fn release_scans(_index: &Self::Index, _scans: &mut Self::Scans) {}

    /// Releases the scans of a commit that has these `accesses`, and leaves `stamp` on what they passed.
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

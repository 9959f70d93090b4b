//! What the protocol needs from the indexes around its cells.

use std::fmt::Debug;
use std::sync::Arc;

use super::accesses::Accesses;
use super::cell::{Cell, CellKind};
use super::latched::Latched;
use super::shown::ShownWrite;
use super::undo::Position;
use crate::precedence::{Clock, Record, Stamp};
use crate::ranges::Overlap;

/// The protocol's hooks into a store's indexes and scans. The STM has neither, so it takes the
/// defaults.
pub(crate) trait Data: CellKind {
    /// What all transactions share to find cells.
    type Index: Send + Sync + 'static;

    /// The ranges that one transaction has scanned.
    type Scans: Default + Send + Sync + 'static;

    /// One stretch of keys.
    type Span;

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

    /// The number of cells in the index, including those of absent keys.
    fn indexed_cells(_index: &Self::Index) -> usize {
        0
    }

    /// Describes to a [hook](super::CommitHook) the write of `new` to the cell of this `name`.
    /// `old` is the version that it replaces, unless the cell is not latched yet.
    fn show<'w>(
        _table: &'w str,
        _name: &'w Self::Name,
        _old: Option<&'w Self::Content>,
        _new: &'w Self::Content,
    ) -> Option<ShownWrite<'w>> {
        None
    }

    /// Called when an attempt's commit pauses for another transaction's read, which is a sign of
    /// hot keys.
    fn note_conflict(_shortcuts: &mut Self::Shortcuts) {}

    /// Called when a transaction writes the cell at `position`, or takes such a write back, so that
    /// its scans can see that.
    #[inline(always)]
    fn note_write(_scans: &mut Self::Scans, _position: Position) {}

    /// Returns the transactions that have scanned over the cell's key, which `writer` must follow.
    /// For an insert, this first lets scans find the cell. The caller holds the cell's latch.
    #[inline]
    fn scanners(
        _index: &Self::Index,
        _writer: &Record,
        _cell: &Arc<Cell<Self>>,
        _overlap: Overlap,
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

    /// Shows `visit` one of the transaction's ranges that another has written into, if there is
    /// one.
    fn name_written_into(_scans: &Self::Scans, _visit: &mut dyn FnMut(&(dyn Debug + Sync))) {}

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

    /// Unregisters the ranges of a contracted commit, and first shows `stamp` each stretch that
    /// they have passed.
    #[inline]
    fn release_passed(
        _index: &Self::Index,
        _record: &Record,
        _scans: &mut Self::Scans,
        _accesses: &Accesses<Self>,
        _stamp: impl FnMut(Self::Span),
    ) {
    }

    /// Leaves `stamp` on the keys of `span`, and returns the bytes that this adds.
    fn stamp_range(
        _stamps: &mut Self::RangeStamps,
        _span: Self::Span,
        _stamp: Stamp,
        _clock: &Clock,
    ) -> usize {
        0
    }

    /// The latest of the `stamps` that were left on a range around `name`.
    fn scan_stamp(_stamps: &Self::RangeStamps, _name: &Self::Name) -> Stamp {
        Stamp::NONE
    }

    fn clear_range_stamps(_stamps: &mut Self::RangeStamps) {}
}

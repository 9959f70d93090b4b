//! The cells that one generation of stamps has to sweep. [`stamping`](super::stamping) says how
//! they get here.

use std::sync::Weak;

use super::cell::Cell;
use super::data::Data;
use crate::precedence::Stamp;

/// What this protocol keeps in one generation of stamps.
pub(crate) struct CellStamps<D: Data> {
    /// The cells to visit once the generation's stamps have died. The stamps themselves are in the
    /// cells.
    pub(super) cells: Vec<Listed<D>>,
    pub(crate) ranges: D::RangeStamps,
    /// The cells in which the sweep has found a stamp that is still live. This and `garbage` are
    /// kept here, so that a sweep can go on after a panic.
    pub(super) relisted: Listing<D>,
    pub(super) garbage: Vec<D::Content>,
}

/// A cell's entry in a generation.
pub(super) struct Listed<D: Data> {
    /// Weak, so that a stamp does not keep alive a variable whose handles have all been dropped.
    pub(super) cell: Weak<Cell<D>>,
    /// This entry's share of the cell's [`listed_bytes`](super::history::History::listed_bytes).
    pub(super) bytes: usize,
}

/// Cells that are about to be added to a generation, and the latest of their stamps.
pub(super) struct Listing<D: Data> {
    pub(super) cells: Vec<Listed<D>>,
    pub(super) latest: Stamp,
}

impl<D: Data> Default for CellStamps<D> {
    fn default() -> Self {
        let (cells, ranges, relisted, garbage) = Default::default();
        Self {
            cells,
            ranges,
            relisted,
            garbage,
        }
    }
}

impl<D: Data> Default for Listing<D> {
    fn default() -> Self {
        let (cells, latest) = Default::default();
        Self { cells, latest }
    }
}

//! The cells that one generation of stamps has to sweep. [`stamping`](super::stamping) says how they get here.

use std::sync::Weak;

use super::cell::Cell;
use super::data::Data;
use crate::precedence::Stamp;

/// One generation.
pub(crate) struct CellStamps<D: Data> {
    pub(super) cells: Vec<Listed<D>>,
    pub(crate) ranges: D::RangeStamps,
    /// For the sweep.
    pub(super) relisted: Listing<D>,
    pub(super) garbage: Vec<D::Content>,
}

pub(super) struct Listed<D: Data> {
    /// Weak, so that a stamp does not keep alive a variable whose handles have all been dropped.
    pub(super) cell: Weak<Cell<D>>,
    pub(super) bytes: usize,
}

/// Cells that are about to be listed, and the latest of their stamps.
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

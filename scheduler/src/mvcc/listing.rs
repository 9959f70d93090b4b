//! The cells that one generation of stamps has to sweep. [`stamping`](super::stamping) says how
//! they get here.

use std::sync::Weak;

use super::cell::Cell;
use super::data::Data;
use crate::precedence::Stamp;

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

impl<D: Data> Default for Listing<D> {
    fn default() -> Self {
        let (cells, latest) = Default::default();
        Self { cells, latest }
    }
}

//! One write of a commit, while its cell is latched.

use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::accesses::Hold;
use super::cell::{Cell, CellKind};
use super::content::Content;
use super::data::Data;
use super::latched::Latched;
use super::table::TableState;
use crate::precedence::{Committed, Core, Record, Stamp};
use crate::ranges::Overlap;

/// A write whose cell is latched by `chain`.
pub(super) struct Write<'a, D: CellKind, C> {
    pub(super) chain: C,
    pub(super) cell: &'a Arc<Cell<D>>,
    pub(super) staged: &'a mut Option<D::Content>,
    pub(super) hold: &'a mut Hold,
}

pub(super) type Writes<W> = SmallVec<[W; 16]>;

impl<D: CellKind> Write<'_, D, Latched<'_, D::Content>> {
    /// Makes the staged value the newest version, in place if nobody needs the old one. Call this
    /// after the commit point.
    #[inline]
    pub(super) fn install(&mut self, core: &Core, me: &Arc<Record>, place: Committed) {
        D::set_scanned(&self.cell.name, false);
        if let (Some(value), Committed::Left(at)) = (&mut *self.staged, place)
            && self.chain.try_overwrite(value, me, at, core)
        {
            mark_released::<D>(&self.cell.name, self.chain.newest(), self.hold);
        } else if let Some(value) = self.staged.take() {
            self.chain.push(value, me, place);
        }
    }
}

/// Unpins a cell that the commit has finished with, and lets the release skip it. A cell whose
/// `newest` value is absent is not skipped, because the release may have to retire it.
#[inline(always)]
pub(super) fn mark_released<D: CellKind>(name: &D::Name, newest: &D::Content, hold: &mut Hold) {
    if !newest.is_absent() && mem::replace(hold, Hold::Nothing) == Hold::Pin {
        D::unpin(name);
    }
}

/// The scans that have passed a written key.
#[derive(Default)]
pub(super) struct Scanners {
    pub(super) registered: Vec<Arc<Record>>,
    /// The latest stamp of those that have left the graph.
    pub(super) stamp: Stamp,
}

impl Scanners {
    #[inline(always)]
    pub(super) fn is_empty(&self) -> bool {
        self.registered.is_empty() && self.stamp == Stamp::NONE
    }
}

/// How a write that replaces `newest` overlaps scans, or `None` if it need not look for any.
///
/// Installing a write clears the cell's flag. The scans until then precede that writer, so a later
/// write follows them by following it (rule 3).
#[inline(always)]
pub(super) fn overlap<D: Data>(
    cell: &Cell<D>,
    newest: &D::Content,
    is_delete: bool,
) -> Option<Overlap> {
    match newest.is_absent() {
        true => (!is_delete).then_some(Overlap::Insert),
        false => D::is_scanned(&cell.name).then_some(Overlap::Replace),
    }
}

impl<D: Data> TableState<D> {
    /// The scans that a write by `me` to a latched cell must follow. For an insert, this also [lets
    /// scans find the cell](Data::scanners).
    #[inline(never)]
    pub(super) fn scanners(
        &self,
        core: &Core,
        me: &Record,
        cell: &Arc<Cell<D>>,
        overlap: Overlap,
    ) -> Scanners {
        Scanners {
            registered: D::scanners(&self.index, me, cell, overlap),
            stamp: self.scan_stamp(core, me, &cell.name),
        }
    }
}

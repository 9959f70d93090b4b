//! One write of a commit, while its cell is latched.

use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::accesses::Hold;
use super::cell::{Cell, CellKind};
use super::content::Content;
use super::latched::Latched;
use crate::precedence::{Committed, Core, Record};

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

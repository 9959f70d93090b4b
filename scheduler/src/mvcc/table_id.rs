//! How calls name a table.

use std::marker::PhantomData;

/// A table's number. They count from 0, in the order in which the tables were added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableId(pub(super) usize);

/// The id of a table whose cells are of the kind `D`.
pub(crate) struct TableOf<D>(pub(super) TableId, PhantomData<fn(D) -> D>);

impl<D> TableOf<D> {
    /// The only table of a store, or of the STM.
    pub(crate) const ONLY: Self = Self::new(TableId(0));

    /// The table `id`. If its cells are of another kind, using the result panics.
    pub(crate) const fn new(id: TableId) -> Self {
        Self(id, PhantomData)
    }

    pub(crate) fn id(self) -> TableId {
        self.0
    }
}

impl<D> Clone for TableOf<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for TableOf<D> {}

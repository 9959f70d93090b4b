//! What all transactions share of one table.
//!
//! A *table* is a set of cells of one type. A store has one, a database has any number, and the
//! STM's variables make one.

use std::any::Any;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::Arc;

use super::cell::Cell;
use super::data::Data;
use super::spare::SpareHistories;

/// A table's number. They count from 0, in the order in which the tables were added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
}

impl<D> Clone for TableOf<D> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<D> Copy for TableOf<D> {}

pub(crate) struct TableState<D: Data> {
    pub(crate) id: TableId,
    /// What errors call the table. An only table has no name.
    pub(super) name: Option<Arc<str>>,
    pub(crate) index: D::Index,
    pub(super) spare: SpareHistories<D::Content>,
}

impl<D: Data> TableState<D> {
    /// What errors call the table's cell of this `name`.
    #[inline(always)]
    pub(super) fn qualify<'a>(&'a self, name: &'a D::Name) -> Qualified<'a> {
        let table = self.name.as_deref();
        Qualified { table, name }
    }
}

/// A cell, and the table that it is in.
pub(super) type InTable<'a, D> = (&'a TableState<D>, &'a Cell<D>);

/// A [`TableState`] of any kind.
pub(super) trait AnyTable: Any + Send + Sync {
    fn indexed_cells(&self) -> usize;
}

impl<D: Data> AnyTable for TableState<D> {
    fn indexed_cells(&self) -> usize {
        D::indexed_cells(&self.index)
    }
}

/// A cell's name with its table's, which prints as `users[7]`.
pub(crate) struct Qualified<'a> {
    pub(crate) table: Option<&'a str>,
    pub(crate) name: &'a (dyn Debug + Sync),
}

impl Debug for Qualified<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(table) = self.table else {
            return self.name.fmt(f);
        };
        write!(f, "{}[", table.escape_debug())?;
        self.name.fmt(f)?;
        f.write_str("]")
    }
}

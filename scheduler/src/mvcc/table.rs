//! What all transactions share of one table.
//!
//! A *table* is a set of cells of one type. A store has one, a database has any number, and the
//! STM's variables make one.

use std::any::Any;
use std::fmt::{self, Debug};
use std::sync::Arc;

use super::cell::Cell;
use super::data::Data;
use super::followers::Followers;
use super::merges::refusal;
use super::spare::SpareHistories;
use super::table_id::TableId;
use crate::Error;
use crate::cycle::key_text;

pub(crate) struct TableState<D: Data> {
    pub(crate) id: TableId,
    /// What errors call the table. An only table has no name.
    pub(super) name: Option<Arc<str>>,
    pub(crate) index: D::Index,
    pub(super) spare: SpareHistories<D::Content>,
    pub(crate) followers: Followers<D>,
    /// Set if the table holds the entries of another's secondary index.
    pub(super) derived: Option<Derived>,
}

/// What is special about a table whose writes a commit [derives](super::followers) from its others.
/// No hook is shown them.
pub(super) struct Derived {
    pub(super) index_name: Arc<str>,
    /// A `footprint::NewPart`, by which a commit starts on the table without knowing its types. It
    /// is `Any` because a part contains its table.
    pub(super) new_part: Box<dyn Any + Send + Sync>,
}

impl<D: Data> TableState<D> {
    /// What errors call the table's cell of this `name`.
    #[inline(always)]
    pub(super) fn qualify<'a>(&'a self, name: &'a D::Name) -> Qualified<'a> {
        let table = self.name.as_deref();
        Qualified { table, name }
    }

    /// The error for a merge into `key` that has refused. Only a unique index merges into a derived
    /// table.
    pub(super) fn refusal(&self, key: &dyn Debug) -> Error {
        match &self.derived {
            None => refusal(key),
            Some(derived) => Error::Duplicate {
                index: Arc::clone(&derived.index_name),
                key: key_text(key).into(),
                rows: None,
            },
        }
    }
}

/// A cell, and the table that it is in.
pub(super) type InTable<'a, D> = (&'a TableState<D>, &'a Cell<D>);

/// A [`TableState`] of any kind.
pub(super) trait AnyTable: Any + Send + Sync {
    fn indexed_cells(&self) -> usize;

    fn derived(&self) -> Option<&Derived>;
}

impl<D: Data> AnyTable for TableState<D> {
    fn indexed_cells(&self) -> usize {
        D::indexed_cells(&self.index)
    }

    fn derived(&self) -> Option<&Derived> {
        self.derived.as_ref()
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

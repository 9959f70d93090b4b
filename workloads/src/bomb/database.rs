//! What BoMB asks of an engine: transactions over an ordered map of rows.

use std::ops::Range;

use super::Row;
use crate::Error;
use crate::engine::{Attempt, Key};

/// An open transaction.
pub trait Rows {
    /// Reads a row.
    fn get(&mut self, key: Key) -> Attempt<Option<Row>>;

    /// Reads the rows of a range, in order.
    fn scan(&mut self, keys: Range<Key>) -> Attempt<Vec<(Key, Row)>>;

    /// Writes a row without reading it, or deletes it.
    fn set(&mut self, key: Key, row: Option<Row>) -> Attempt<()>;
}

/// One attempt at a transaction. It fails if a call does, or before its first call to give up.
pub type Body<'b> = &'b mut dyn FnMut(&mut dyn Rows) -> Attempt<()>;

/// What kind of transaction an engine is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Length {
    /// The costing of a factory.
    Long,
    /// Any other.
    Short,
}

/// An engine that holds BoMB's rows.
pub trait Database: Sync {
    /// Runs `body` in new transactions until one commits or `body` gives up, and says if one did commit.
    fn execute(&self, length: Length, body: Body<'_>) -> Result<bool, Error>;
}

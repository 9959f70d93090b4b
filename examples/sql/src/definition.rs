//! What the catalog holds for a table.

use gluesql_core::chrono::NaiveDateTime;
use gluesql_core::data::Schema;
use serde::{Deserialize, Serialize};

/// A table's entry in the catalog.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub(crate) schema: Schema,
    pub(crate) created: NaiveDateTime,
}

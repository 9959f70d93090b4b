//! What a connection's storage remembers between GlueSQL's calls.

use gluesql_core::data::Schema;
use gluesql_core::plan::ExprPlan;
use sgt::database::Savepoint;

/// How far the open transaction reaches.
pub(super) enum Scope {
    /// The transaction, if one is open, ends with its statement.
    Autocommit,
    /// After `BEGIN`, between statements.
    Explicit,
    /// After `BEGIN`, in a statement that began at this savepoint.
    Statement(Savepoint),
}

/// The table of an `INSERT`, `UPDATE` or `DELETE`.
///
/// GlueSQL scans all of it to find the rows to change, and again to check a `UNIQUE` column, so
/// any two writers would conflict. Knowing the statement lets the storage avoid both scans.
pub(super) struct Target {
    pub(super) table: String,
    /// The `WHERE` clause, until the statement's first scan takes it.
    pub(super) selection: Option<ExprPlan>,
}

/// The plans since the last statement began. `Glue::execute` plans several before it runs any.
#[derive(Default)]
pub(super) struct Planned {
    pub(super) count: usize,
    pub(super) has_begun: bool,
    pub(super) target: Option<Target>,
    /// What the queries among them assume. Only a query's plan names an index or a primary key.
    pub(super) schemas: Vec<Schema>,
}

//! GlueSQL's storage traits, for one connection.

mod access;
mod alter;
mod data;
mod plan;
mod scope;
mod state;

use std::cell::RefCell;
use std::sync::Arc;

use gluesql_core::error::FetchError;
use gluesql_core::prelude::Result;
use sgt::Attempts;

use self::state::{Planned, Scope, Target};
use crate::Database;
use crate::definition::Definition;
use crate::table::SqlTable;
use crate::transaction::Current;

/// It is public only for `gluesql-test-suite`. See [`Connection::glue`](crate::Connection::glue).
pub struct Storage {
    database: Database,
    label: Arc<str>,
    attempts: Attempts,
    pub(crate) txn: Current,
    scope: Scope,
    planned: RefCell<Planned>,
    /// What the running statement writes to.
    target: RefCell<Option<Target>>,
}

impl Storage {
    pub(crate) fn new(database: Database, label: &str) -> Self {
        Self {
            database,
            label: label.into(),
            attempts: Attempts::new(),
            txn: Current::default(),
            scope: Scope::Autocommit,
            planned: RefCell::default(),
            target: RefCell::default(),
        }
    }

    /// Every access to a table starts with this read, which orders it against DDL.
    fn definition(&self, name: &str) -> Result<Option<Arc<Definition>>> {
        self.txn.get(&self.database.catalog, &name.to_owned())
    }

    fn find_table(&self, name: &str) -> Result<Option<SqlTable<'_>>> {
        let open = |definition| SqlTable::new(&self.database, &self.txn, definition);
        self.definition(name)?.map(open).transpose()
    }

    fn table(&self, name: &str) -> Result<SqlTable<'_>> {
        let missing = || FetchError::TableNotFound(name.to_owned()).into();
        self.find_table(name)?.ok_or_else(missing)
    }

    fn define(&self, definition: Definition) -> Result<SqlTable<'_>> {
        let (name, definition) = (definition.schema.table_name.clone(), Arc::new(definition));
        self.txn.write(|txn| {
            self.database
                .catalog
                .put(txn, name, Arc::clone(&definition))
        })?;
        SqlTable::new(&self.database, &self.txn, definition)
    }

    fn drop_table(&self, table: &SqlTable<'_>) -> Result<()> {
        table.clear()?;
        let name = &table.definition.schema.table_name;
        self.txn
            .write(|txn| self.database.catalog.delete(txn, name))
    }
}

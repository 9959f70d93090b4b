//! Reads and writes of schemas, rows and indexes.

use std::collections::BTreeMap;
use std::sync::Arc;

use gluesql_core::ast::{IndexOperator, OrderByExpr};
use gluesql_core::chrono::Utc;
use gluesql_core::data::{self, Schema, SchemaIndex, SchemaIndexOrd};
use gluesql_core::error::IndexError;
use gluesql_core::prelude::{Key, Result, Value};
use gluesql_core::store::{
    CustomFunction, CustomFunctionMut, Index, IndexMut, MetaIter, Metadata, RowIter, Store,
    StoreMut,
};

use super::Storage;
use crate::definition::Definition;
use crate::table::{Row, SqlTable};
use crate::transaction::Order;

impl Storage {
    fn definitions(&self) -> Result<Vec<Arc<Definition>>> {
        let entries = self.txn.scan(
            |txn| self.database.catalog.cursor(txn, ..),
            Order::Ascending,
        )?;
        entries.map(|entry| Ok(entry?.1)).collect()
    }

    fn indexed_table(&self, name: &str) -> Result<SqlTable<'_>> {
        let missing = || IndexError::TableNotFound(name.to_owned()).into();
        self.find_table(name)?.ok_or_else(missing)
    }
}

impl Store for Storage {
    fn fetch_schema(&self, name: &str) -> Result<Option<Schema>> {
        let Some(definition) = self.definition(name)? else {
            return Ok(None);
        };
        let mut schema = definition.schema.clone();
        if self
            .target
            .borrow()
            .as_ref()
            .is_some_and(|target| target.table == name)
        {
            // An index enforces UNIQUE. GlueSQL would scan the table for it.
            for column in schema.column_defs.iter_mut().flatten() {
                column.unique.take_if(|unique| !unique.is_primary);
            }
        }
        Ok(Some(schema))
    }

    fn fetch_all_schemas(&self) -> Result<Vec<Schema>> {
        Ok(self
            .definitions()?
            .iter()
            .map(|it| it.schema.clone())
            .collect())
    }

    fn fetch_data(&self, name: &str, key: &Key) -> Result<Option<Row>> {
        self.table(name)?.get(key.clone())
    }

    fn scan_data<'a>(&'a self, name: &str) -> Result<RowIter<'a>> {
        // The first scan finds the rows to change. Later ones serve subqueries and foreign keys.
        let selection = (self.target.borrow_mut().as_mut())
            .filter(|target| target.table == name)
            .and_then(|target| target.selection.take());
        match selection {
            Some(selection) => self.table(name)?.scan_candidates(&selection),
            None => self.table(name)?.scan(),
        }
    }
}

impl StoreMut for Storage {
    fn insert_schema(&mut self, schema: &Schema) -> Result<()> {
        match self.find_table(&schema.table_name)? {
            Some(table) => self.redefine(&table, schema.clone(), |_| ()),
            None => {
                let (schema, created) = (schema.clone(), Utc::now().naive_utc());
                self.define(Definition { schema, created }).map(drop)
            }
        }
    }

    fn delete_schema(&mut self, name: &str) -> Result<()> {
        self.find_table(name)?
            .map_or(Ok(()), |table| self.drop_table(&table))
    }

    fn append_data(&mut self, name: &str, rows: Vec<Row>) -> Result<()> {
        self.table(name)?.append(rows)
    }

    fn insert_data(&mut self, name: &str, rows: Vec<(Key, Row)>) -> Result<()> {
        self.table(name)?.put(rows)
    }

    fn delete_data(&mut self, name: &str, keys: Vec<Key>) -> Result<()> {
        self.table(name)?.delete(keys)
    }
}

impl Index for Storage {
    fn scan_indexed_data<'a>(
        &'a self,
        table: &str,
        index: &str,
        is_ascending: Option<bool>,
        predicate: Option<(&IndexOperator, Value)>,
    ) -> Result<RowIter<'a>> {
        let order = match is_ascending {
            None | Some(true) => Order::Ascending,
            Some(false) => Order::Descending,
        };
        self.indexed_table(table)?
            .scan_index(index, order, predicate)
    }
}

impl IndexMut for Storage {
    fn create_index(&mut self, table: &str, name: &str, column: &OrderByExpr) -> Result<()> {
        let old = self.indexed_table(table)?.definition;
        let mut schema = old.schema.clone();
        if schema.indexes.iter().any(|index| index.name == name) {
            return Err(IndexError::IndexNameAlreadyExists(name.to_owned()).into());
        }
        schema.indexes.push(SchemaIndex {
            name: name.to_owned(),
            expr: column.expr.clone(),
            order: SchemaIndexOrd::Both,
            created: Utc::now().naive_utc(),
        });
        self.define(Definition { schema, ..*old })?.fill_index(name)
    }

    fn drop_index(&mut self, table: &str, name: &str) -> Result<()> {
        let table = self.indexed_table(table)?;
        table.index(name)?.clear(&self.txn)?;
        let mut schema = table.definition.schema.clone();
        schema.indexes.retain(|index| index.name != name);
        self.define(Definition {
            schema,
            ..*table.definition
        })
        .map(drop)
    }
}

impl Metadata for Storage {
    fn scan_table_meta(&self) -> Result<MetaIter> {
        Ok(Box::new(self.definitions()?.into_iter().map(
            |definition| {
                let created = ("CREATED".to_owned(), Value::Timestamp(definition.created));
                Ok((
                    definition.schema.table_name.clone(),
                    BTreeMap::from([created]),
                ))
            },
        )))
    }
}

/// There are no user functions, so a misspelt name is reported as an unknown function.
impl CustomFunction for Storage {
    fn fetch_function(&self, _: &str) -> Result<Option<&data::CustomFunction>> {
        Ok(None)
    }

    fn fetch_all_functions(&self) -> Result<Vec<&data::CustomFunction>> {
        Ok(Vec::new())
    }
}

impl CustomFunctionMut for Storage {}

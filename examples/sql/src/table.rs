//! A SQL table as one transaction sees it: its rows, and the indexes that follow them.

use std::collections::HashSet;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use gluesql_core::ast::{ColumnDef, IndexOperator};
use gluesql_core::data::SchemaIndex;
use gluesql_core::error::{IndexError, InsertError, ValidateError};
use gluesql_core::plan::{ExprPlan, plan_scalar_expr};
use gluesql_core::prelude::{Key, Result, Value};
use gluesql_core::store::RowIter;
use sgt::Table;

use crate::Database;
use crate::definition::Definition;
use crate::error::message;
use crate::index::{Index, type_of};
use crate::key::{Datum, RowKey};
use crate::predicate::{Comparison, Range, comparisons, without_parentheses};
use crate::transaction::{Current, Order};

pub(crate) type Row = Vec<Value>;

pub(crate) struct SqlTable<'a> {
    database: &'a Database,
    txn: &'a Current,
    pub(crate) definition: Arc<Definition>,
    rows: Table<RowKey, Row>,
}

impl<'a> SqlTable<'a> {
    pub(crate) fn new(
        database: &'a Database,
        txn: &'a Current,
        definition: Arc<Definition>,
    ) -> Result<Self> {
        let rows = txn.check(database.file.table(&quoted(&definition.schema.table_name)))?;
        Ok(Self {
            database,
            txn,
            definition,
            rows,
        })
    }

    pub(crate) fn get(&self, key: Key) -> Result<Option<Row>> {
        self.txn.get(&self.rows, &self.row_key(key)?)
    }

    pub(crate) fn scan(&self) -> Result<RowIter<'a>> {
        self.scan_rows((Unbounded, Unbounded))
    }

    /// The rows that `selection` may hold for, read through the primary key or an index if one fits.
    pub(crate) fn scan_candidates(&self, selection: &ExprPlan) -> Result<RowIter<'a>> {
        let mut comparisons = comparisons(selection);
        comparisons.sort_by_key(|(_, comparison)| comparison.operator != IndexOperator::Eq);
        let indexes = self.indexes()?;
        for (subject, comparison) in comparisons {
            let subject = match subject {
                ExprPlan::CompoundIdentifier { alias, ident }
                    if *alias == self.definition.schema.table_name =>
                {
                    &ExprPlan::Identifier(ident.clone())
                }
                other => other,
            };
            if let Some((_, column)) = self.primary_key()
                && matches!(subject, ExprPlan::Identifier(name) if *name == column.name)
                && let Some(range) = comparison.range(&column.data_type)
            {
                return self.scan_rows(range);
            }
            if let Some(index) = indexes
                .iter()
                .find(|it| without_parentheses(&it.expr) == subject)
                && let Some(range) = index.data_type.as_ref().and_then(|it| comparison.range(it))
            {
                return self.scan_entries(index, range, Order::Ascending, None);
            }
        }
        self.scan()
    }

    /// Exactly the rows that meet `predicate`, in the index's order.
    pub(crate) fn scan_index(
        &self,
        name: &str,
        order: Order,
        predicate: Option<(&IndexOperator, Value)>,
    ) -> Result<RowIter<'a>> {
        let index = self.index(name)?;
        let not_null = (Unbounded, Excluded(Datum::NULL));
        let (range, filter) = match predicate {
            None => ((Unbounded, Unbounded), None),
            // GlueSQL plans `IS NULL` as `= NULL`, and `IS NOT NULL` as `< NULL`.
            Some((IndexOperator::Eq, Value::Null)) => ((Included(Datum::NULL), Unbounded), None),
            Some((IndexOperator::Lt, Value::Null)) => (not_null, None),
            Some((operator, value)) => {
                let data_type = index.data_type.as_ref();
                let comparison = Comparison::from_plan(operator.clone(), value);
                let range = data_type.and_then(|data_type| comparison.range(data_type));
                (range.unwrap_or(not_null), Some(comparison))
            }
        };
        self.scan_entries(&index, range, order, filter)
    }

    /// Adds new rows. It checks primary keys, because GlueSQL does not for `CREATE TABLE AS`.
    pub(crate) fn append(&self, rows: Vec<Row>) -> Result<()> {
        let keyed = |row: Row| {
            self.check_width(&row)?;
            let Some((position, _)) = self.primary_key() else {
                return Ok((RowKey::Generated(self.database.new_row_id()).into(), row));
            };
            row[position].validate_null(false)?;
            let key = Key::try_from(&row[position])?;
            match self.get(key.clone())? {
                Some(_) => Err(ValidateError::DuplicateEntryOnPrimaryKeyField(key).into()),
                None => Ok((key, row)),
            }
        };
        self.put(rows.into_iter().map(keyed).collect::<Result<_>>()?)
    }

    pub(crate) fn put(&self, rows: Vec<(Key, Row)>) -> Result<()> {
        // GlueSQL does not compare the primary keys of one `INSERT` with each other.
        let mut keys = HashSet::new();
        for (key, row) in &rows {
            self.check_width(row)?;
            if !keys.insert(key) {
                return Err(ValidateError::DuplicateEntryOnPrimaryKeyField(key.clone()).into());
            }
        }
        self.write(rows.into_iter().map(|(key, row)| (key, Some(row))))
    }

    pub(crate) fn delete(&self, keys: Vec<Key>) -> Result<()> {
        self.write(keys.into_iter().map(|key| (key, None)))
    }

    /// Deletes every row and index entry.
    pub(crate) fn clear(&self) -> Result<()> {
        self.txn.write(|txn| self.rows.delete_range(txn, ..))?;
        self.indexes()?
            .iter()
            .try_for_each(|index| index.clear(self.txn))
    }

    /// Gives a new index the entries of the rows so far.
    pub(crate) fn fill_index(&self, name: &str) -> Result<()> {
        let (index, columns) = (self.index(name)?, self.column_names());
        self.txn
            .scan(|txn| self.rows.cursor(txn, ..), Order::Ascending)?
            .try_for_each(|entry| {
                let (key, row) = entry?;
                index.add(self.txn, index.value_of(&columns, &row)?, &key)
            })
    }

    pub(crate) fn index(&self, name: &str) -> Result<Index> {
        let SchemaIndex { expr, .. } = (self.definition.schema.indexes.iter())
            .find(|index| index.name == name)
            .ok_or_else(|| IndexError::IndexNameDoesNotExist(name.to_owned()))?;
        self.open_index(&quoted(name), plan_scalar_expr(expr.clone()), None)
    }

    fn write(&self, changes: impl Iterator<Item = (Key, Option<Row>)>) -> Result<()> {
        let (indexes, columns) = (self.indexes()?, self.column_names());
        // Entries are added last, so that one statement can move a unique value between rows.
        let mut additions = Vec::new();
        for (key, new) in changes {
            let key = self.row_key(key)?;
            let old = if indexes.is_empty() {
                None
            } else {
                self.txn.get(&self.rows, &key)?
            };
            for index in &indexes {
                let value_of = |row: &Row| index.value_of(&columns, row);
                let before = old.as_ref().map(value_of).transpose()?;
                let after = new.as_ref().map(value_of).transpose()?;
                if before != after {
                    if let Some(value) = before {
                        index.remove(self.txn, value, &key)?;
                    }
                    additions.extend(after.map(|value| (index, value, key.clone())));
                }
            }
            self.txn.write(|txn| match new {
                Some(row) => self.rows.put(txn, key, row),
                None => self.rows.delete(txn, &key),
            })?;
        }
        additions
            .into_iter()
            .try_for_each(|(index, value, key)| index.add(self.txn, value, &key))
    }

    fn scan_rows(&self, (low, high): Range) -> Result<RowIter<'a>> {
        let range = (low.map(RowKey::Primary), high.map(RowKey::Primary));
        let rows = self
            .txn
            .scan(|txn| self.rows.cursor(txn, range), Order::Ascending)?;
        Ok(Box::new(
            rows.map(|entry| entry.map(|(key, row)| (key.into(), row))),
        ))
    }

    fn scan_entries(
        &self,
        index: &Index,
        range: Range,
        order: Order,
        filter: Option<Comparison>,
    ) -> Result<RowIter<'a>> {
        let (txn, rows) = (self.txn, self.rows.clone());
        let fetch = move |entry: Result<(Datum, RowKey)>| {
            let (value, key) = entry?;
            if let Some(comparison) = &filter
                && !comparison.holds_for(value.to_value())?
            {
                return Ok(None);
            }
            match txn.get(&rows, &key)? {
                Some(row) => Ok(Some((key.into(), row))),
                None => Err(message(format!("an index names the missing row {key:?}"))),
            }
        };
        let entries = index.scan(txn, range, order)?;
        Ok(Box::new(entries.map(fetch).filter_map(Result::transpose)))
    }

    fn indexes(&self) -> Result<Vec<Index>> {
        let unique = (self.columns().iter())
            .filter(|column| column.unique.is_some_and(|unique| !unique.is_primary))
            .map(|ColumnDef { name, .. }| {
                let expr = ExprPlan::Identifier(name.clone());
                self.open_index(
                    &format!("unique({})", quoted(name)),
                    expr,
                    Some(name.clone()),
                )
            });
        let declared = self
            .definition
            .schema
            .indexes
            .iter()
            .map(|index| self.index(&index.name));
        unique.chain(declared).collect()
    }

    fn open_index(
        &self,
        name: &str,
        expr: ExprPlan,
        unique_column: Option<String>,
    ) -> Result<Index> {
        let name = format!("{}/{name}", self.rows.name());
        Ok(Index {
            entries: self.txn.check(self.database.file.table(&name))?,
            data_type: type_of(&expr, self.columns()),
            expr,
            unique_column,
        })
    }

    fn row_key(&self, key: Key) -> Result<RowKey> {
        match (self.primary_key(), key) {
            (None, Key::U128(bits)) => Ok(RowKey::Generated(bits.into())),
            (_, key) => Datum::new(key.into()).map(RowKey::Primary),
        }
    }

    /// GlueSQL does not count the columns of `INSERT ... SELECT`.
    fn check_width(&self, row: &Row) -> Result<()> {
        match &self.definition.schema.column_defs {
            Some(columns) if columns.len() != row.len() => {
                Err(InsertError::ColumnAndValuesNotMatched.into())
            }
            _ => Ok(()),
        }
    }

    fn primary_key(&self) -> Option<(usize, &ColumnDef)> {
        self.columns()
            .iter()
            .enumerate()
            .find(|(_, column)| is_primary(column))
    }

    fn columns(&self) -> &[ColumnDef] {
        self.definition
            .schema
            .column_defs
            .as_deref()
            .unwrap_or_default()
    }

    fn column_names(&self) -> Vec<String> {
        self.columns()
            .iter()
            .map(|column| column.name.clone())
            .collect()
    }
}

pub(crate) fn is_primary(column: &ColumnDef) -> bool {
    column.unique.is_some_and(|unique| unique.is_primary)
}

/// Quotes all but plain names, so that no two tables or indexes share an sgt table.
fn quoted(name: &str) -> String {
    if !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        name.to_owned()
    } else {
        format!("\"{}\"", name.replace('"', "\"\""))
    }
}

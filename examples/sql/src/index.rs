//! A secondary index, from `CREATE INDEX` or from a `UNIQUE` column.

use std::ops::Bound::Included;

use gluesql_core::ast::{ColumnDef, DataType};
use gluesql_core::error::ValidateError::DuplicateEntryOnUniqueField;
use gluesql_core::executor::{RowContext, evaluate_stateless};
use gluesql_core::plan::ExprPlan;
use gluesql_core::prelude::{Result, Value};
use sgt::Table;

use crate::key::{Datum, EntryKey, RowKey};
use crate::predicate::{Range, without_parentheses};
use crate::transaction::{Current, Order};

pub(crate) struct Index {
    pub(crate) entries: Table<EntryKey, ()>,
    pub(crate) expr: ExprPlan,
    /// The type of every value but NULL, if it is known.
    pub(crate) data_type: Option<DataType>,
    /// The `UNIQUE` column that it enforces.
    pub(crate) unique_column: Option<String>,
}

impl Index {
    pub(crate) fn value_of(&self, columns: &[String], row: &[Value]) -> Result<Datum> {
        let value = evaluate(&self.expr, columns, row)?;
        if let Some(data_type) = &self.data_type {
            // A range would miss a value of another type.
            value.validate_type(data_type)?;
        }
        Datum::new(value)
    }

    pub(crate) fn scan<'a>(
        &self,
        txn: &'a Current,
        range: Range,
        order: Order,
    ) -> Result<impl Iterator<Item = Result<(Datum, RowKey)>> + use<'a>> {
        let entries = txn.scan(|txn| self.entries.cursor_by_first(txn, range), order)?;
        Ok(entries.map(|entry| Ok(entry?.0)))
    }

    /// Adds an entry. Two transactions that add one unique value each miss the other's entry in the
    /// range that they checked, which is a cycle.
    pub(crate) fn add(&self, txn: &Current, value: Datum, key: &RowKey) -> Result<()> {
        if let Some(column) = &self.unique_column
            && value != Datum::NULL
        {
            let same = (Included(value.clone()), Included(value.clone()));
            if self
                .scan(txn, same, Order::Ascending)?
                .next()
                .transpose()?
                .is_some()
            {
                return Err(DuplicateEntryOnUniqueField(value.to_value(), column.clone()).into());
            }
        }
        txn.write(|txn| self.entries.put(txn, (value, key.clone()), ()))
    }

    pub(crate) fn remove(&self, txn: &Current, value: Datum, key: &RowKey) -> Result<()> {
        txn.write(|txn| self.entries.delete(txn, &(value, key.clone())))
    }

    pub(crate) fn clear(&self, txn: &Current) -> Result<()> {
        txn.write(|txn| self.entries.delete_range(txn, ..).map(drop))
    }
}

/// The type of an index's expression. GlueSQL infers none, so this evaluates it on a sample row.
pub(crate) fn type_of(expr: &ExprPlan, columns: &[ColumnDef]) -> Option<DataType> {
    if let ExprPlan::Identifier(name) = without_parentheses(expr) {
        let column = columns.iter().find(|column| &column.name == name)?;
        return Some(column.data_type.clone());
    }
    let sample = |column: &ColumnDef| {
        let cast = |text: &str| Value::Str(text.to_owned()).cast(&column.data_type).ok();
        let texts = ["1", "true", "2000-01-01", "00:00:01", "'1' DAY"];
        texts.into_iter().find_map(cast).unwrap_or(Value::Null)
    };
    let names: Vec<_> = columns.iter().map(|column| column.name.clone()).collect();
    let row: Vec<_> = columns.iter().map(sample).collect();
    evaluate(expr, &names, &row).ok()?.get_type()
}

fn evaluate(expr: &ExprPlan, columns: &[String], values: &[Value]) -> Result<Value> {
    evaluate_stateless(Some(RowContext::RefVecData { columns, values }), expr)?.try_into()
}

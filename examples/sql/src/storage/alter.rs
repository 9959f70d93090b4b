//! `ALTER TABLE`. GlueSQL's default methods would leave indexes and foreign keys behind.

use gluesql_core::ast::{ColumnDef, Expr, Function};
use gluesql_core::data::Schema;
use gluesql_core::error::{AlterError, AlterTableError};
use gluesql_core::executor::{Referencing, evaluate_stateless};
use gluesql_core::plan::plan_scalar_expr;
use gluesql_core::prelude::{Result, Value};
use gluesql_core::store::{AlterTable, Store};

use super::Storage;
use crate::definition::Definition;
use crate::error::message;
use crate::table::{Row, SqlTable, is_primary};

impl Storage {
    /// Gives `table` a new schema. If that affects how rows are stored, it inserts them again, each
    /// after `change`, which rebuilds the indexes and checks the constraints.
    pub(super) fn redefine(
        &self,
        table: &SqlTable<'_>,
        schema: Schema,
        change: impl Fn(&mut Row),
    ) -> Result<()> {
        let old = &table.definition.schema;
        let mut rows = Vec::new();
        if (&old.table_name, &old.column_defs, &old.indexes)
            != (&schema.table_name, &schema.column_defs, &schema.indexes)
        {
            rows = table
                .scan()?
                .map(|entry| Ok(entry?.1))
                .collect::<Result<_>>()?;
            rows.iter_mut().for_each(change);
            self.drop_table(table)?;
        }
        self.define(Definition {
            schema,
            ..*table.definition
        })?
        .append(rows)
    }

    fn table_to_alter(&self, name: &str) -> Result<(SqlTable<'_>, Schema)> {
        let missing = || AlterTableError::TableNotFound(name.to_owned());
        let table = self.find_table(name)?.ok_or_else(missing)?;
        let schema = table.definition.schema.clone();
        Ok((table, schema))
    }
}

impl AlterTable for Storage {
    fn rename_schema(&mut self, name: &str, new_name: &str) -> Result<()> {
        let (table, mut schema) = self.table_to_alter(name)?;
        if self.definition(new_name)?.is_some() {
            return Err(AlterError::TableAlreadyExists(new_name.to_owned()).into());
        }
        let retarget = |schema: &mut Schema| {
            for key in &mut schema.foreign_keys {
                if key.referenced_table_name == name {
                    key.referenced_table_name = new_name.to_owned();
                }
            }
        };
        for referencing in self.fetch_referencings(name)? {
            let (child, mut schema) = self.table_to_alter(&referencing.table_name)?;
            retarget(&mut schema);
            self.redefine(&child, schema, |_| ())?;
        }
        retarget(&mut schema);
        schema.table_name = new_name.to_owned();
        self.redefine(&table, schema, |_| ())
    }

    fn rename_column(&mut self, name: &str, old: &str, new: &str) -> Result<()> {
        let (table, mut schema) = self.table_to_alter(name)?;
        refuse_if_self_referenced(&schema, old)?;
        let columns = columns_of(&mut schema)?;
        if columns.iter().any(|column| column.name == new) {
            return Err(AlterTableError::AlreadyExistingColumn(new.to_owned()).into());
        }
        let column = columns.iter_mut().find(|column| column.name == old);
        column.ok_or(AlterTableError::RenamingColumnNotFound)?.name = new.to_owned();
        for index in &mut schema.indexes {
            rename_in(&mut index.expr, old, new);
        }
        self.redefine(&table, schema, |_| ())
    }

    fn add_column(&mut self, name: &str, column: &ColumnDef) -> Result<()> {
        let (table, mut schema) = self.table_to_alter(name)?;
        let columns = columns_of(&mut schema)?;
        if columns.iter().any(|other| other.name == column.name) {
            return Err(AlterTableError::AlreadyExistingColumn(column.name.clone()).into());
        }
        if is_primary(column) && columns.iter().any(is_primary) {
            return Err(message(format!(
                "the table {name} already has a primary key"
            )));
        }
        let value = match &column.default {
            Some(default) => evaluate_stateless(None, &plan_scalar_expr(default.clone()))?
                .try_into_value(&column.data_type, column.nullable)?,
            None if column.nullable => Value::Null,
            None => return Err(AlterTableError::DefaultValueRequired(column.clone()).into()),
        };
        columns.push(column.clone());
        self.redefine(&table, schema, |row| row.push(value.clone()))
    }

    fn drop_column(&mut self, name: &str, column: &str, if_exists: bool) -> Result<()> {
        let (table, mut schema) = self.table_to_alter(name)?;
        refuse_if_self_referenced(&schema, column)?;
        let columns = columns_of(&mut schema)?;
        match columns.iter().position(|other| other.name == column) {
            Some(position) => {
                columns.remove(position);
                self.redefine(&table, schema, |row| drop(row.remove(position)))
            }
            None if if_exists => Ok(()),
            None => Err(AlterTableError::DroppingColumnNotFound(column.to_owned()).into()),
        }
    }
}

fn columns_of(schema: &mut Schema) -> Result<&mut Vec<ColumnDef>> {
    let schemaless = || AlterTableError::SchemalessTableFound(schema.table_name.clone()).into();
    schema.column_defs.as_mut().ok_or_else(schemaless)
}

/// GlueSQL checks only the foreign keys of other tables.
fn refuse_if_self_referenced(schema: &Schema, column: &str) -> Result<()> {
    let key = schema.foreign_keys.iter().find(|key| {
        key.referenced_table_name == schema.table_name && key.referenced_column_name == column
    });
    key.map_or(Ok(()), |key| {
        let referencing = Referencing {
            table_name: schema.table_name.clone(),
            foreign_key: key.clone(),
        };
        Err(AlterError::CannotAlterReferencedColumn { referencing }.into())
    })
}

/// Covers the expressions that `CREATE INDEX` accepts.
fn rename_in(expr: &mut Expr, old: &str, new: &str) {
    match expr {
        Expr::Identifier(name) if name == old => *name = new.to_owned(),
        Expr::Nested(expr) | Expr::UnaryOp { expr, .. } => rename_in(expr, old, new),
        Expr::BinaryOp { left, right, .. } => {
            rename_in(left, old, new);
            rename_in(right, old, new);
        }
        Expr::Function(function) => {
            if let Function::Cast { expr, .. } = &mut **function {
                rename_in(expr, old, new);
            }
        }
        _ => {}
    }
}

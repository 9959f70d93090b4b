//! Planning, and handing a plan on to its statement's execution.

use std::collections::HashMap;

use gluesql_core::data::Schema;
use gluesql_core::plan::StatementPlan;
use gluesql_core::planner;
use gluesql_core::prelude::Result;
use gluesql_core::store::{Planner, Store};

use super::Storage;
use super::access::plan_keys;
use super::state::{Planned, Target};
use crate::error::message;

impl Planner for Storage {
    fn plan(&self, statement: StatementPlan) -> Result<StatementPlan> {
        let is_outside_transaction = !self.txn.is_open();
        if is_outside_transaction {
            self.begin_read_only();
        }
        let schemas = planner::fetch_schema_map(self, &statement);
        if is_outside_transaction {
            self.txn.abort();
        }
        let schemas = schemas?;

        planner::validate(&schemas, &statement)?;
        let statement = planner::plan_schemaless(&schemas, statement)?;
        self.remember(&statement, &schemas);
        let statement = plan_keys(&schemas, statement);
        let statement = planner::plan_hash_join(&schemas, statement);
        Ok(planner::plan_aggregate(statement))
    }
}

impl Storage {
    fn remember(&self, statement: &StatementPlan, schemas: &HashMap<String, Schema>) {
        let mut planned = self.planned.borrow_mut();
        if planned.has_begun {
            *planned = Planned::default();
        }
        planned.count += 1;
        let (table, selection) = match statement {
            StatementPlan::Query(_) => return planned.schemas.extend(schemas.values().cloned()),
            StatementPlan::Insert { table_name, .. } => (table_name, &None),
            StatementPlan::Update {
                table_name,
                selection,
                ..
            }
            | StatementPlan::Delete {
                table_name,
                selection,
            } => (table_name, selection),
            _ => return,
        };
        planned.target = Some(Target {
            table: table.clone(),
            selection: selection.clone(),
        });
    }

    /// Drops what earlier plans left, so that the next is known to be the one that runs.
    pub(crate) fn forget_plans(&self) {
        self.planned.take();
    }

    /// Checks, in the statement's transaction, that no schema has changed since it was planned.
    pub(super) fn adopt_plan(&self) -> Result<()> {
        let mut planned = self.planned.borrow_mut();
        planned.has_begun = true;
        for schema in &planned.schemas {
            let name = &schema.table_name;
            if self.fetch_schema(name)?.as_ref() != Some(schema) {
                return Err(message(format!(
                    "the table {name} has changed since the statement was planned"
                )));
            }
        }
        let is_only_plan = planned.count == 1;
        self.target
            .replace(planned.target.take().filter(|_| is_only_plan));
        Ok(())
    }
}

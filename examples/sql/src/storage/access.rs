//! Keeps a query from reading through a key that would change its answer.
//!
//! GlueSQL takes a comparison out of the `WHERE` clause once it has found a key for it, so nothing
//! checks the rows again. Its choices are therefore checked here, and it plans again without any key
//! that fails.

use std::collections::HashMap;

use gluesql_core::ast::IndexOperator;
use gluesql_core::data::Schema;
use gluesql_core::plan::{
    AggregationInputPlan, ExprPlan, FilterInputPlan, FilterPlan, FunctionExprPlan, HavingPlan,
    IndexPredicatePlan, InnerJoinInputPlan, InnerJoinPlan, JoinConditionInputPlan,
    JoinConditionPlan, LeftOuterJoinInputPlan, LeftOuterJoinPlan, NestedLoopJoinInputPlan,
    NestedLoopJoinPlan, ProjectInputPlan, QueryPlan, SourcePlan, StatementPlan, TableAccessPlan,
    TableSourcePlan, plan_scalar_expr,
};
use gluesql_core::planner;
use gluesql_core::prelude::{DataType, Value};

use crate::index::type_of;
use crate::predicate::Comparison;
use crate::table::is_primary;

pub(super) fn plan_keys(
    schemas: &HashMap<String, Schema>,
    statement: StatementPlan,
) -> StatementPlan {
    if !matches!(statement, StatementPlan::Query(_)) {
        return statement;
    }
    let mut usable = schemas.clone();
    loop {
        let plan = planner::plan_primary_key(&usable, statement.clone());
        let plan = planner::plan_index(&usable, plan);
        let mut tables = Tables::default();
        if let StatementPlan::Query(query) = &plan {
            tables.query(query);
        }
        let mut has_hidden = false;
        for table in tables.0 {
            if let Some(schema) = usable.get_mut(&table.name) {
                has_hidden |= hide_if_inexact(schema, table);
            }
        }
        if !has_hidden {
            return plan;
        }
    }
}

/// Returns whether it took the key that `table` is read through out of `schema`.
fn hide_if_inexact(schema: &mut Schema, table: &TableSourcePlan) -> bool {
    let columns = schema.column_defs.as_deref_mut().unwrap_or_default();
    match &table.access {
        TableAccessPlan::FullScan => false,
        TableAccessPlan::PrimaryKey { expr } => {
            let comparison = Comparison::new(IndexOperator::Eq, expr.clone());
            (columns.iter_mut())
                .find(|column| is_primary(column) && comparison.range(&column.data_type).is_none())
                .and_then(|column| column.unique.take())
                .is_some()
        }
        TableAccessPlan::Index {
            name, predicate, ..
        } => {
            // GlueSQL matches an index by its columns' names, even if the query gave them to others.
            let is_renamed = (table.alias.as_ref()).is_some_and(|alias| !alias.columns.is_empty());
            let inexact = schema.indexes.iter().position(|index| {
                index.name == *name
                    && (is_renamed
                        || !type_of(&plan_scalar_expr(index.expr.clone()), columns)
                            .is_some_and(|data_type| is_exact(&data_type, predicate.as_ref())))
            });
            inexact.map(|at| schema.indexes.remove(at)).is_some()
        }
    }
}

/// Whether an index of `data_type` gives what a scan would. Without a predicate it serves `ORDER BY`.
fn is_exact(data_type: &DataType, predicate: Option<&IndexPredicatePlan>) -> bool {
    match predicate {
        // GlueSQL sorts by the sign of a zero or a NaN, which a `Datum` drops.
        None => !matches!(data_type, DataType::Float | DataType::Float32),
        // `IS NULL` or `IS NOT NULL`.
        Some(IndexPredicatePlan {
            expr: ExprPlan::Value(Value::Null),
            ..
        }) => true,
        Some(IndexPredicatePlan { operator, expr }) => {
            Comparison::new(operator.clone(), expr.clone()).survives_plan(data_type)
        }
    }
}

/// The tables that GlueSQL may have chosen a key for: the first of a query, and of each subquery in
/// its `WHERE` and `ON` clauses. Hash joins are planned later.
#[derive(Default)]
struct Tables<'a>(Vec<&'a TableSourcePlan>);

impl<'a> Tables<'a> {
    fn query(&mut self, query: &'a QueryPlan) {
        let Some(project) = query.project() else {
            return;
        };
        if let SourcePlan::Table(table) = project.input.base_source() {
            self.0.push(table);
        }
        match &project.input {
            ProjectInputPlan::Source(_) => {}
            ProjectInputPlan::InnerJoin(join) => self.inner_join(join),
            ProjectInputPlan::LeftOuterJoin(join) => self.outer_join(join),
            ProjectInputPlan::Filter(filter) => self.filter(filter),
            ProjectInputPlan::Aggregation(groups)
            | ProjectInputPlan::Having(HavingPlan { input: groups, .. }) => match &groups.input {
                AggregationInputPlan::Source(_) => {}
                AggregationInputPlan::InnerJoin(join) => self.inner_join(join),
                AggregationInputPlan::LeftOuterJoin(join) => self.outer_join(join),
                AggregationInputPlan::Filter(filter) => self.filter(filter),
            },
        }
    }

    fn filter(&mut self, filter: &'a FilterPlan) {
        self.expr(&filter.expr);
        match &filter.input {
            FilterInputPlan::Source(_) => {}
            FilterInputPlan::InnerJoin(join) => self.inner_join(join),
            FilterInputPlan::LeftOuterJoin(join) => self.outer_join(join),
        }
    }

    fn inner_join(&mut self, join: &'a InnerJoinPlan) {
        match &join.input {
            InnerJoinInputPlan::NestedLoop(join) => self.nested_loop(join),
            InnerJoinInputPlan::Condition(condition) => self.condition(condition),
            InnerJoinInputPlan::Hash(_) => {}
        }
    }

    fn outer_join(&mut self, join: &'a LeftOuterJoinPlan) {
        match &join.input {
            LeftOuterJoinInputPlan::NestedLoop(join) => self.nested_loop(join),
            LeftOuterJoinInputPlan::Condition(condition) => self.condition(condition),
            LeftOuterJoinInputPlan::Hash(_) => {}
        }
    }

    fn condition(&mut self, condition: &'a JoinConditionPlan) {
        self.expr(&condition.expr);
        if let JoinConditionInputPlan::NestedLoop(join) = &condition.input {
            self.nested_loop(join);
        }
    }

    fn nested_loop(&mut self, join: &'a NestedLoopJoinPlan) {
        match &join.input {
            NestedLoopJoinInputPlan::Source(_) => {}
            NestedLoopJoinInputPlan::InnerJoin(join) => self.inner_join(join),
            NestedLoopJoinInputPlan::LeftOuterJoin(join) => self.outer_join(join),
        }
    }

    fn expr(&mut self, expr: &'a ExprPlan) {
        use ExprPlan::*;
        let parts: Vec<&ExprPlan> = match expr {
            Subquery(subquery) | Exists { subquery, .. } => return self.query(subquery),
            InSubquery { expr, subquery, .. } => {
                self.query(subquery);
                vec![expr]
            }
            IsNull(expr)
            | IsNotNull(expr)
            | Nested(expr)
            | UnaryOp { expr, .. }
            | Interval { expr, .. } => vec![expr],
            BinaryOp { left, right, .. } => vec![left, right],
            Like { expr, pattern, .. }
            | ILike { expr, pattern, .. }
            | Regex { expr, pattern, .. } => vec![expr, pattern],
            Between {
                expr, low, high, ..
            } => vec![expr, low, high],
            InList { expr, list, .. } => list.iter().chain([&**expr]).collect(),
            ArrayIndex { obj, indexes } => indexes.iter().chain([&**obj]).collect(),
            Array { elem } => elem.iter().collect(),
            Case {
                operand,
                when_then,
                else_result,
            } => (when_then.iter())
                .flat_map(|(when, then)| [when, then])
                .chain(operand.as_deref())
                .chain(else_result.as_deref())
                .collect(),
            Function(function) => match &**function {
                FunctionExprPlan::Cast { expr, .. } | FunctionExprPlan::Extract { expr, .. } => {
                    vec![expr]
                }
                // GlueSQL does not plan the arguments of the others.
                _ => return,
            },
            Identifier(_)
            | CompoundIdentifier { .. }
            | Literal(_)
            | Value(_)
            | TypedString { .. }
            | Aggregate(_) => return,
        };
        for part in parts {
            self.expr(part);
        }
    }
}

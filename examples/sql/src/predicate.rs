//! Comparisons with a constant, and the ranges of keys that they select.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use gluesql_core::ast::{BinaryOperator, DataType, IndexOperator, Literal};
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::{ExprPlan, FunctionExprPlan};
use gluesql_core::prelude::{Result, Value};

use crate::key::Datum;

pub(crate) type Range = (Bound<Datum>, Bound<Datum>);

/// The `> 5` of `age > 5`.
#[derive(Clone)]
pub(crate) struct Comparison {
    pub(crate) operator: IndexOperator,
    constant: ExprPlan,
}

impl Comparison {
    pub(crate) fn new(operator: IndexOperator, constant: ExprPlan) -> Self {
        Self { operator, constant }
    }

    /// GlueSQL hands over a literal as an `I64`, an `F64` or a `Str`, whatever the index holds.
    /// This makes it a literal again. That is right only if the comparison [`Self::survives_plan`].
    pub(crate) fn from_plan(operator: IndexOperator, value: Value) -> Self {
        let literal = match &value {
            Value::I64(integer) => Some(Literal::Number((*integer).into())),
            Value::F64(float) => format!("{float:?}").parse().ok().map(Literal::Number),
            Value::Str(text) => Some(Literal::QuotedString(text.clone())),
            _ => None,
        };
        let constant = literal.map_or(ExprPlan::Value(value), ExprPlan::Literal);
        Self { operator, constant }
    }

    /// Whether it has a range, and [`Self::from_plan`] will give the same one. On the way a literal
    /// may be rounded, and a computed value is taken for a literal.
    pub(crate) fn survives_plan(&self, data_type: &DataType) -> bool {
        let handed_over = evaluate_stateless(None, &self.constant).and_then(Value::try_from);
        let (Some(range), Ok(value)) = (self.range(data_type), handed_over) else {
            return false;
        };
        Self::from_plan(self.operator.clone(), value).range(data_type) == Some(range)
    }

    pub(crate) fn holds_for(&self, value: Value) -> Result<bool> {
        self.evaluate(value, self.operator.clone().into())
    }

    /// A range that has every match among values of `data_type`. There is none unless the type can
    /// hold the constant exactly, and for `=` unless that value is the one match.
    ///
    /// So a computed constant must have the very type. Between two types GlueSQL converts one side to
    /// the other's, and `n = CAST(2.5 AS FLOAT)` holds for 2, though not with its sides swapped.
    pub(crate) fn range(&self, data_type: &DataType) -> Option<Range> {
        let constant = evaluate_stateless(None, &self.constant).ok()?;
        let value = constant.clone().try_into_value(data_type, false).ok()?;
        let holds = |operator| self.evaluate(value.clone(), operator) == Ok(true);
        if !holds(BinaryOperator::LtEq) || !holds(BinaryOperator::GtEq) {
            return None;
        }
        if self.operator == IndexOperator::Eq {
            // `=` is exact with a literal, but allows an epsilon with a computed float.
            let is_computed_float = matches!(value, Value::F32(_) | Value::F64(_))
                && evaluate_stateless(None, &ExprPlan::Value(value.clone())).ok()? == constant;
            if is_computed_float || !holds(BinaryOperator::Eq) {
                return None;
            }
        }
        let datum = Datum::new(value).ok()?;
        Some(match self.operator {
            IndexOperator::Eq => (Included(datum.clone()), Included(datum)),
            IndexOperator::Lt => (Unbounded, Excluded(datum)),
            IndexOperator::LtEq => (Unbounded, Included(datum)),
            IndexOperator::Gt => (Excluded(datum), Excluded(Datum::NULL)),
            IndexOperator::GtEq => (Included(datum), Excluded(Datum::NULL)),
        })
    }

    fn evaluate(&self, value: Value, op: BinaryOperator) -> Result<bool> {
        let expr = ExprPlan::BinaryOp {
            left: Box::new(ExprPlan::Value(value)),
            op,
            right: Box::new(self.constant.clone()),
        };
        Ok(Value::try_from(evaluate_stateless(None, &expr)?)? == Value::Bool(true))
    }
}

/// The comparisons that every row of a `WHERE` clause meets, each with what it compares.
pub(crate) fn comparisons(selection: &ExprPlan) -> Vec<(&ExprPlan, Comparison)> {
    let ExprPlan::BinaryOp { left, op, right } = without_parentheses(selection) else {
        return Vec::new();
    };
    let operator = match op {
        BinaryOperator::And => return [comparisons(left), comparisons(right)].concat(),
        BinaryOperator::Eq => IndexOperator::Eq,
        BinaryOperator::Lt => IndexOperator::Lt,
        BinaryOperator::LtEq => IndexOperator::LtEq,
        BinaryOperator::Gt => IndexOperator::Gt,
        BinaryOperator::GtEq => IndexOperator::GtEq,
        _ => return Vec::new(),
    };
    let (subject, operator, constant) = match (is_constant(left), is_constant(right)) {
        (false, true) => (left, operator, right),
        (true, false) => (right, operator.reverse(), left),
        _ => return Vec::new(),
    };
    let constant = ExprPlan::clone(constant);
    vec![(
        without_parentheses(subject),
        Comparison { operator, constant },
    )]
}

pub(crate) fn without_parentheses(mut expr: &ExprPlan) -> &ExprPlan {
    while let ExprPlan::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

fn is_constant(expr: &ExprPlan) -> bool {
    match expr {
        ExprPlan::Literal(_) | ExprPlan::Value(_) | ExprPlan::TypedString { .. } => true,
        ExprPlan::Nested(expr) | ExprPlan::UnaryOp { expr, .. } => is_constant(expr),
        ExprPlan::BinaryOp { left, right, .. } => is_constant(left) && is_constant(right),
        ExprPlan::Function(function) => {
            matches!(&**function, FunctionExprPlan::Cast { expr, .. } if is_constant(expr))
        }
        _ => false,
    }
}

//! Comparisons with a constant, and the ranges of keys that they select.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use gluesql_core::ast::{BinaryOperator, DataType, IndexOperator, Literal};
use gluesql_core::executor::evaluate_stateless;
use gluesql_core::plan::{ExprPlan, FunctionExprPlan};
use gluesql_core::prelude::{Result, Value};

use crate::error::message;
use crate::key::Datum;

pub(crate) type Range = (Bound<Datum>, Bound<Datum>);

/// The `> 5` of `age > 5`.
#[derive(Clone)]
pub(crate) struct Comparison {
    pub(crate) operator: IndexOperator,
    constant: ExprPlan,
}

impl Comparison {
    /// GlueSQL hands over a literal as an `I64`, an `F64` or a `Str`, whatever the index holds.
    /// This makes it a literal again, so that it compares as it would without the index.
    pub(crate) fn from_plan(
        operator: IndexOperator,
        value: Value,
        indexed_type: Option<&DataType>,
    ) -> Result<Self> {
        const LEAST_INEXACT_INTEGER: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        if let Value::F64(float) = value
            && float.abs() >= LEAST_INEXACT_INTEGER
            && let Some(wide @ (DataType::Int128 | DataType::Uint64 | DataType::Uint128)) =
                indexed_type
        {
            return Err(message(format!(
                "GlueSQL rounded {float} on its way to the index; write CAST(... AS {wide})"
            )));
        }
        let literal = match &value {
            Value::I64(integer) => Some(Literal::Number((*integer).into())),
            Value::F64(float) => format!("{float:?}").parse().ok().map(Literal::Number),
            Value::Str(text) => Some(Literal::QuotedString(text.clone())),
            _ => None,
        };
        let constant = literal.map_or(ExprPlan::Value(value), ExprPlan::Literal);
        Ok(Self { operator, constant })
    }

    pub(crate) fn holds_for(&self, value: Value) -> Result<bool> {
        self.evaluate(value, self.operator.clone().into())
    }

    /// A range that has every match among values of `data_type`. There is none unless the type can
    /// hold the constant exactly.
    pub(crate) fn range(&self, data_type: &DataType) -> Option<Range> {
        let constant = evaluate_stateless(None, &self.constant).ok()?;
        let value = constant.try_into_value(data_type, false).ok()?;
        let is_exact = [BinaryOperator::LtEq, BinaryOperator::GtEq]
            .into_iter()
            .all(|operator| self.evaluate(value.clone(), operator) == Ok(true));
        let datum = Datum::new(value).ok().filter(|_| is_exact)?;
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

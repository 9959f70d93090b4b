//! Consistency conditions 1 to 4 (clause 3.3.2), and agreement with what committed.

use super::access::{RowTxn, Take};
use super::database::Database;
use super::population::initial_ytd;
use super::schema::*;
use super::tables::*;
use super::transactions::Totals;
use crate::engine::{Access, Attempt};
use crate::simulation::Ending;
use crate::{Error, Violation};

/// What the conditions compare, for one district.
struct Summary {
    ytd: Cents,
    next_order: u32,
    /// Whether the last row of `ORDER` is the one before `next_order`.
    orders_end_there: bool,
    new_orders: Vec<u32>,
    lines_ordered: usize,
    lines_stored: usize,
}

impl Summary {
    fn read(txn: &mut impl RowTxn, district: District) -> Attempt<Self> {
        let row = txn.read(district.key(), DistrictRow::clone)?;
        let number_and_lines = |&(.., number): &OrderKey, order: &OrderRow| (number, order.lines);
        let orders = txn.scan(district.orders(), Take::All, number_and_lines)?;
        let number = |&(.., number): &OrderKey, _: &NewOrderRow| number;
        let all_lines = district.lines_of(0..u32::MAX);
        Ok(Self {
            ytd: row.ytd,
            next_order: row.next_order,
            orders_end_there: orders
                .last()
                .is_some_and(|&(last, _)| last + 1 == row.next_order),
            new_orders: txn.scan(district.orders(), Take::All, number)?,
            lines_ordered: orders.iter().map(|&(_, lines)| usize::from(lines)).sum(),
            lines_stored: (txn.scan(all_lines, Take::All, |_, _: &OrderLineRow| ())?).len(),
        })
    }

    fn broken_condition(&self) -> Option<&'static str> {
        let ends = self.new_orders.first().zip(self.new_orders.last());
        if !self.orders_end_there || ends.is_some_and(|(_, newest)| newest + 1 != self.next_order) {
            Some("2: its next order number does not follow its last order")
        } else if ends.is_some_and(|(old, new)| (new - old + 1) as usize != self.new_orders.len()) {
            Some("3: its new orders have a gap")
        } else if self.lines_ordered != self.lines_stored {
            Some("4: its orders' line counts do not add up to its order lines")
        } else {
            None
        }
    }
}

/// Checks an idle database, after transactions that add up to `committed`.
pub(super) fn audit(
    database: &impl Database,
    scale: Scale,
    committed: Totals,
) -> Result<Option<Violation>, Error> {
    let mut violation = None;
    database.execute(Access::ReadOnly, false, &mut |txn| {
        violation = check(txn, scale, committed)?;
        Ok(Ending::Commit)
    })?;
    Ok(violation)
}

fn check(txn: &mut impl RowTxn, scale: Scale, committed: Totals) -> Attempt<Option<Violation>> {
    let violation = |text| Ok(Some(Violation(text)));
    let undelivered_at_first = i64::from(scale.customers - scale.delivered());
    let (mut paid, mut ordered, mut backlog) = (0, 0, 0);
    for warehouse in (0..scale.warehouses).map(Warehouse) {
        let mut ytd = 0;
        for district in warehouse.districts() {
            let summary = Summary::read(txn, district)?;
            if let Some(condition) = summary.broken_condition() {
                return violation(format!(
                    "district {} of warehouse {} breaks condition {condition}",
                    district.number, warehouse.0
                ));
            }
            ytd += summary.ytd;
            ordered += i64::from(summary.next_order) - i64::from(scale.customers + 1);
            backlog += summary.new_orders.len() as i64 - undelivered_at_first;
        }
        if txn.read(warehouse.key(), |row: &WarehouseRow| row.ytd)? != ytd {
            return violation(format!(
                "warehouse {} breaks condition 1: its total is not the sum of its districts'",
                warehouse.0
            ));
        }
        paid += ytd - initial_ytd(scale);
    }
    let totals = [
        ("cents paid", paid, committed.paid),
        ("orders placed", ordered, committed.ordered as i64),
        (
            "orders delivered",
            ordered - backlog,
            committed.delivered as i64,
        ),
    ];
    match totals.iter().find(|(_, found, expected)| found != expected) {
        Some((what, found, expected)) => violation(format!(
            "the database shows {found} {what}, but the committed transactions make {expected}"
        )),
        None => Ok(None),
    }
}

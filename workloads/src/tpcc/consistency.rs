//! Consistency conditions 1 to 4 (clause 3.3.2), and agreement with what committed.

use super::access::{RowTxn, Take};
use super::database::Database;
use super::population::initial_ytd;
use super::schema::*;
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
    new_orders: Vec<Reference>,
    lines_ordered: usize,
    lines_stored: usize,
}

impl Summary {
    fn read(txn: &mut dyn RowTxn, district: District) -> Attempt<Self> {
        let row: DistrictRow = txn.read(district.key())?;
        let orders = txn.scan(district.orders(), Take::All)?;
        let last_order = orders.last().map(|&(key, _)| key);
        let lines = |(_, order)| usize::from(OrderRow::of(order).lines);
        Ok(Self {
            ytd: row.ytd,
            next_order: row.next_order,
            orders_end_there: last_order == Some(district.order(row.next_order - 1)),
            new_orders: txn.rows(district.new_orders(), Take::All)?,
            lines_ordered: orders.into_iter().map(lines).sum(),
            lines_stored: txn.scan(district.order_lines(), Take::All)?.len(),
        })
    }

    fn broken_condition(&self) -> Option<&'static str> {
        let ends = self.new_orders.first().zip(self.new_orders.last());
        let ends = ends.map(|(oldest, newest)| (oldest.number, newest.number));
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
    database: &dyn Database,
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

fn check(txn: &mut dyn RowTxn, scale: Scale, committed: Totals) -> Attempt<Option<Violation>> {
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
        if txn.read::<WarehouseRow>(warehouse.key())?.ytd != ytd {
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

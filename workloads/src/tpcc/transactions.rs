//! The five transactions (clauses 2.4 to 2.8).

use std::hint::black_box;

use super::access::{RowTxn, Take};
use super::input::{Customer, Input, Line};
use super::schema::*;
use super::tables::*;
use crate::engine::Attempt;
use crate::simulation::Ending;

/// What committed transactions did to the database.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Totals {
    pub(super) ordered: u64,
    pub(super) delivered: u64,
    pub(super) paid: Cents,
    pub(super) rows_added: u64,
}

impl Totals {
    pub(super) fn merge(&mut self, other: Self) {
        self.ordered += other.ordered;
        self.delivered += other.delivered;
        self.paid += other.paid;
        self.rows_added += other.rows_added;
    }
}

/// Makes one attempt, and sets `totals` to what it does if it ends as it asks.
pub(super) fn attempt(
    input: &Input,
    txn: &mut impl RowTxn,
    totals: &mut Totals,
) -> Attempt<Ending> {
    let outcome = run(input, txn)?;
    *totals = outcome.unwrap_or_default();
    Ok(outcome.map_or(Ending::RollBack, |_| Ending::Commit))
}

/// Returns `None` if the transaction asks to be rolled back.
fn run(input: &Input, txn: &mut impl RowTxn) -> Attempt<Option<Totals>> {
    match *input {
        Input::NewOrder {
            district,
            customer,
            ref lines,
            ..
        } => new_order(txn, district, customer, lines),
        Input::Payment {
            district,
            home,
            customer,
            amount,
        } => payment(txn, district, home, customer, amount).map(Some),
        Input::OrderStatus { district, customer } => {
            black_box(order_status(txn, district, customer)?);
            Ok(Some(Totals::default()))
        }
        Input::Delivery { warehouse, carrier } => delivery(txn, warehouse, carrier).map(Some),
        Input::StockLevel {
            district,
            threshold,
        } => {
            black_box(stock_level(txn, district, threshold)?);
            Ok(Some(Totals::default()))
        }
    }
}

fn new_order(
    txn: &mut impl RowTxn,
    district: District,
    customer: u32,
    lines: &[Line],
) -> Attempt<Option<Totals>> {
    let warehouse_tax = txn.read(district.warehouse.key(), |row: &WarehouseRow| row.tax)?;
    let (number, district_tax) = txn.modify(district.key(), |row: &mut DistrictRow| {
        row.next_order += 1;
        (row.next_order - 1, row.tax)
    })?;
    let discount = txn.read(district.customer(customer), |row: &CustomerRow| {
        row.discount
    })?;
    let order = OrderRow {
        customer,
        lines: lines.len() as u8,
        all_local: lines.iter().all(|line| line.supplier == district.warehouse),
        carrier: None,
    };
    txn.insert(district.order(number), order)?;
    txn.insert(district.order_entry(customer, number), OrderEntry {})?;
    txn.insert(district.order(number), NewOrderRow {})?;

    let mut total = 0;
    for (position, line) in (0..).zip(lines) {
        let Some(price) = txn.get(line.item, |item: &ItemRow| item.price)? else {
            return Ok(None);
        };
        txn.modify(line.supplier.stock(line.item), |stock: &mut StockRow| {
            let quantity = u32::from(line.quantity);
            if stock.quantity < quantity + 10 {
                stock.quantity += 91;
            }
            stock.quantity -= quantity;
            stock.ytd += u64::from(quantity);
            stock.orders += 1;
            stock.remote_orders += u32::from(line.supplier != district.warehouse);
        })?;
        let row = OrderLineRow {
            item: line.item,
            supplier: line.supplier.0,
            quantity: line.quantity,
            amount: Cents::from(line.quantity) * price,
            delivered: false,
        };
        total += row.amount;
        txn.insert(district.order_line(number, position), row)?;
    }
    let taxed = total * (10_000 + warehouse_tax + district_tax) / 10_000;
    black_box(taxed * (10_000 - discount) / 10_000);
    Ok(Some(Totals {
        ordered: 1,
        rows_added: 3 + lines.len() as u64,
        ..Totals::default()
    }))
}

/// Of the customers with one last name, the specification takes the middle one by first name.
fn find(txn: &mut impl RowTxn, district: District, customer: Customer) -> Attempt<u32> {
    match customer {
        Customer::Number(number) => Ok(number),
        Customer::LastName(name) => {
            let number = |&(.., number): &NameKey, _: &NameEntry| number;
            let namesakes = txn.scan(district.named(name), Take::All, number)?;
            Ok(namesakes[(namesakes.len() - 1) / 2])
        }
    }
}

fn payment(
    txn: &mut impl RowTxn,
    district: District,
    home: District,
    customer: Customer,
    amount: Cents,
) -> Attempt<Totals> {
    const MAX_NOTES: usize = 500;
    let paid_at = district.warehouse;
    txn.pay::<WarehouseRow>(paid_at.key(), amount)?;
    txn.pay::<DistrictRow>(district.key(), amount)?;
    let customer = find(txn, home, customer)?;
    let earlier_payments = txn.modify(home.customer(customer), |row: &mut CustomerRow| {
        row.balance -= amount;
        row.ytd += amount;
        row.payments += 1;
        if let Some(notes) = &mut row.notes {
            let (from, to) = (
                (home.number, home.warehouse.0),
                (district.number, paid_at.0),
            );
            let mut text = format!("{customer} {from:?} {to:?} {amount} {notes}");
            text.truncate(MAX_NOTES);
            *notes = text.into();
        }
        row.payments - 1
    })?;
    let history = HistoryRow {
        paid_at: paid_at.0,
        district: district.number,
        amount,
    };
    txn.insert(home.history(customer, earlier_payments), history)?;
    Ok(Totals {
        paid: amount,
        rows_added: 1,
        ..Totals::default()
    })
}

fn order_status(
    txn: &mut impl RowTxn,
    district: District,
    customer: Customer,
) -> Attempt<(CustomerRow, OrderRow, Vec<OrderLineRow>)> {
    let customer = find(txn, district, customer)?;
    let buyer = txn.read(district.customer(customer), CustomerRow::clone)?;
    let number = |&(.., number): &OfCustomerKey, _: &OrderEntry| number;
    let newest = txn.scan(district.orders_of(customer), Take::Last, number)?[0];
    let order = txn.read(district.order(newest), OrderRow::clone)?;
    let copy = |_: &LineKey, line: &OrderLineRow| line.clone();
    let lines = txn.scan(district.lines_of(newest..newest + 1), Take::All, copy)?;
    Ok((buyer, order, lines))
}

fn delivery(txn: &mut impl RowTxn, warehouse: Warehouse, carrier: u8) -> Attempt<Totals> {
    let mut totals = Totals::default();
    for district in warehouse.districts() {
        let number = |&(.., number): &OrderKey, _: &NewOrderRow| number;
        let Some(oldest) = txn.scan(district.orders(), Take::First, number)?.pop() else {
            continue;
        };
        txn.delete::<NewOrderRow>(district.order(oldest))?;
        let customer = txn.modify(district.order(oldest), |row: &mut OrderRow| {
            row.carrier = Some(carrier);
            row.customer
        })?;
        let (key, mut total) = (|&key: &LineKey, _: &OrderLineRow| key, 0);
        for key in txn.scan(district.lines_of(oldest..oldest + 1), Take::All, key)? {
            total += txn.modify(key, |row: &mut OrderLineRow| {
                row.delivered = true;
                row.amount
            })?;
        }
        txn.modify(district.customer(customer), |row: &mut CustomerRow| {
            row.balance += total;
            row.deliveries += 1;
        })?;
        totals.delivered += 1;
    }
    Ok(totals)
}

/// The number of items in the district's last 20 orders whose stock is below `threshold`.
fn stock_level(txn: &mut impl RowTxn, district: District, threshold: u32) -> Attempt<u32> {
    let next = txn.read(district.key(), |row: &DistrictRow| row.next_order)?;
    let item = |_: &LineKey, line: &OrderLineRow| line.item;
    let mut items = txn.scan(district.lines_of(next - 20..next), Take::All, item)?;
    items.sort_unstable();
    items.dedup();
    let mut low = 0;
    for item in items {
        let quantity = txn.read(district.warehouse.stock(item), |row: &StockRow| {
            row.quantity
        })?;
        low += u32::from(quantity < threshold);
    }
    Ok(low)
}

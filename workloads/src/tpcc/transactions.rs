//! The five transactions (clauses 2.4 to 2.8).

use std::hint::black_box;

use super::access::{RowTxn, Take};
use super::input::{Customer, Input, Line};
use super::schema::*;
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
pub(super) fn attempt(input: &Input, txn: &mut dyn RowTxn, totals: &mut Totals) -> Attempt<Ending> {
    let outcome = run(input, txn)?;
    *totals = outcome.unwrap_or_default();
    Ok(outcome.map_or(Ending::RollBack, |_| Ending::Commit))
}

/// Returns `None` if the transaction asks to be rolled back.
fn run(input: &Input, txn: &mut dyn RowTxn) -> Attempt<Option<Totals>> {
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
    txn: &mut dyn RowTxn,
    district: District,
    customer: u32,
    lines: &[Line],
) -> Attempt<Option<Totals>> {
    let warehouse: WarehouseRow = txn.read(district.warehouse.key())?;
    let before = txn.modify(district.key(), |row: &mut DistrictRow| row.next_order += 1)?;
    let buyer: CustomerRow = txn.read(district.customer(customer))?;
    let number = before.next_order;
    let order = OrderRow {
        customer,
        lines: lines.len() as u8,
        all_local: lines.iter().all(|line| line.supplier == district.warehouse),
        carrier: None,
    };
    txn.insert(district.order(number), order.into())?;
    txn.insert(
        district.order_entry(customer, number),
        Reference { number }.into(),
    )?;
    txn.insert(district.new_order(number), Reference { number }.into())?;

    let mut total = 0;
    for (position, line) in (0..).zip(lines) {
        let Some(item) = txn.get(item_key(line.item))?.map(ItemRow::of) else {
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
            amount: Cents::from(line.quantity) * item.price,
            delivered: false,
        };
        total += row.amount;
        txn.insert(district.order_line(number, position), row.into())?;
    }
    let taxed = total * (10_000 + warehouse.tax + before.tax) / 10_000;
    black_box(taxed * (10_000 - buyer.discount) / 10_000);
    Ok(Some(Totals {
        ordered: 1,
        rows_added: 3 + lines.len() as u64,
        ..Totals::default()
    }))
}

/// Of the customers with one last name, the specification takes the middle one by first name.
fn find(txn: &mut dyn RowTxn, district: District, customer: Customer) -> Attempt<u32> {
    match customer {
        Customer::Number(number) => Ok(number),
        Customer::LastName(name) => {
            let namesakes: Vec<Reference> = txn.rows(district.named(name), Take::All)?;
            Ok(namesakes[(namesakes.len() - 1) / 2].number)
        }
    }
}

fn payment(
    txn: &mut dyn RowTxn,
    district: District,
    home: District,
    customer: Customer,
    amount: Cents,
) -> Attempt<Totals> {
    const MAX_NOTES: usize = 500;
    let paid_at = district.warehouse;
    txn.pay(paid_at.key(), amount)?;
    txn.pay(district.key(), amount)?;
    let customer = find(txn, home, customer)?;
    let before = txn.modify(home.customer(customer), |row: &mut CustomerRow| {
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
    })?;
    let history = HistoryRow {
        paid_at: paid_at.0,
        district: district.number,
        amount,
    };
    txn.insert(home.history(customer, before.payments), history.into())?;
    Ok(Totals {
        paid: amount,
        rows_added: 1,
        ..Totals::default()
    })
}

fn order_status(
    txn: &mut dyn RowTxn,
    district: District,
    customer: Customer,
) -> Attempt<(CustomerRow, OrderRow, Vec<OrderLineRow>)> {
    let customer = find(txn, district, customer)?;
    let buyer = txn.read(district.customer(customer))?;
    let newest = txn.rows::<Reference>(district.orders_of(customer), Take::Last)?[0].number;
    let order = txn.read(district.order(newest))?;
    let lines = txn.rows(district.lines_of(newest..newest + 1), Take::All)?;
    Ok((buyer, order, lines))
}

fn delivery(txn: &mut dyn RowTxn, warehouse: Warehouse, carrier: u8) -> Attempt<Totals> {
    let mut totals = Totals::default();
    for district in warehouse.districts() {
        let oldest = txn.rows(district.new_orders(), Take::First)?.pop();
        let Some(Reference { number }) = oldest else {
            continue;
        };
        txn.update(district.new_order(number), &|_| None)?;
        let order = txn.modify(district.order(number), |row: &mut OrderRow| {
            row.carrier = Some(carrier);
        })?;
        let mut total = 0;
        for (key, _) in txn.scan(district.lines_of(number..number + 1), Take::All)? {
            let line = txn.modify(key, |row: &mut OrderLineRow| row.delivered = true)?;
            total += line.amount;
        }
        txn.modify(
            district.customer(order.customer),
            |row: &mut CustomerRow| {
                row.balance += total;
                row.deliveries += 1;
            },
        )?;
        totals.delivered += 1;
    }
    Ok(totals)
}

/// The number of items in the district's last 20 orders whose stock is below `threshold`.
fn stock_level(txn: &mut dyn RowTxn, district: District, threshold: u32) -> Attempt<u32> {
    let next = txn.read::<DistrictRow>(district.key())?.next_order;
    let lines: Vec<OrderLineRow> = txn.rows(district.lines_of(next - 20..next), Take::All)?;
    let mut items: Vec<u32> = lines.iter().map(|line| line.item).collect();
    items.sort_unstable();
    items.dedup();
    let mut low = 0;
    for item in items {
        let stock: StockRow = txn.read(district.warehouse.stock(item))?;
        low += u32::from(stock.quantity < threshold);
    }
    Ok(low)
}

//! TPC-C's tables, laid out in one ordered map from packed keys to rows.

use std::ops::Range;
use std::sync::Arc;

use crate::EngineKind;
use crate::engine::Key;

pub(super) const DISTRICTS: u8 = 10;

/// Money, in cents.
pub(super) type Cents = i64;

/// A tax or a discount, in parts of 10,000.
pub(super) type Rate = i64;

/// The size of the database.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scale {
    pub(crate) warehouses: u16,
    pub(super) items: u32,
    /// Customers of each district, and so its orders at the start.
    pub(super) customers: u32,
}

impl Scale {
    /// The most rows that a run may add before its database is loaded afresh.
    pub(super) const MAX_GROWTH: u64 = 2_000_000;

    pub(crate) fn standard(warehouses: u16) -> Self {
        Self {
            warehouses,
            items: 100_000,
            customers: 3000,
        }
    }

    /// An upper estimate of the memory that a run takes on `engine`.
    pub(crate) fn bytes(self, engine: EngineKind) -> u128 {
        const ROWS_PER_CUSTOMER: u128 = 16;
        let customers = u128::from(DISTRICTS) * u128::from(self.customers);
        let per_warehouse = u128::from(self.items) + customers * ROWS_PER_CUSTOMER;
        let rows = per_warehouse * u128::from(self.warehouses) + u128::from(Self::MAX_GROWTH);
        rows * Self::row_bytes(engine)
    }

    pub(super) fn row_bytes(engine: EngineKind) -> u128 {
        engine.bytes_per_row() + 2 * size_of::<Row>() as u128
    }

    /// The orders of each district that are delivered at the start.
    pub(super) fn delivered(self) -> u32 {
        self.customers * 7 / 10
    }

    /// The number of last names. Every district has a customer of each.
    pub(super) fn names(self) -> u32 {
        self.customers / 3
    }

    pub(super) fn districts(self) -> impl Iterator<Item = District> {
        (0..self.warehouses).flat_map(|warehouse| Warehouse(warehouse).districts())
    }
}

#[derive(Clone, Copy)]
enum Table {
    Item,
    Warehouse,
    Stock,
    District,
    Customer,
    CustomerByName,
    History,
    NewOrder,
    Order,
    OrderByCustomer,
    OrderLine,
}

/// From the top: 4 bits of table, 16 of warehouse, 4 of district, and 40 for the rest.
fn pack(table: Table, warehouse: u16, district: u8, rest: u64) -> Key {
    (table as u64) << 60 | u64::from(warehouse) << 44 | u64::from(district) << 40 | rest
}

/// Order numbers and payment counts take the low 28 bits after a customer's 12.
const COUNTER_BITS: u32 = 28;
const LINE_BITS: u32 = 4;

pub(super) fn item_key(item: u32) -> Key {
    pack(Table::Item, 0, 0, item.into())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Warehouse(pub(super) u16);

impl Warehouse {
    pub(super) fn key(self) -> Key {
        pack(Table::Warehouse, self.0, 0, 0)
    }

    pub(super) fn stock(self, item: u32) -> Key {
        pack(Table::Stock, self.0, 0, item.into())
    }

    pub(super) fn districts(self) -> impl Iterator<Item = District> {
        (0..DISTRICTS).map(move |number| District {
            warehouse: self,
            number,
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct District {
    pub(super) warehouse: Warehouse,
    pub(super) number: u8,
}

impl District {
    fn pack(self, table: Table, rest: u64) -> Key {
        pack(table, self.warehouse.0, self.number, rest)
    }

    fn all(self, table: Table) -> Range<Key> {
        self.pack(table, 0)..self.pack(table, 0) + (1 << 40)
    }

    fn of_customer(self, table: Table, customer: u32, counter: u32) -> Key {
        self.pack(
            table,
            u64::from(customer) << COUNTER_BITS | u64::from(counter),
        )
    }

    pub(super) fn key(self) -> Key {
        self.pack(Table::District, 0)
    }

    pub(super) fn customer(self, customer: u32) -> Key {
        self.pack(Table::Customer, customer.into())
    }

    /// Names are numbers here, and the index is in the order of last name, then first name.
    pub(super) fn name_entry(self, last: u32, first: u16, customer: u32) -> Key {
        let rest = u64::from(last) << 28 | u64::from(first) << 12 | u64::from(customer);
        self.pack(Table::CustomerByName, rest)
    }

    pub(super) fn named(self, last: u32) -> Range<Key> {
        self.name_entry(last, 0, 0)..self.name_entry(last + 1, 0, 0)
    }

    pub(super) fn history(self, customer: u32, payment: u32) -> Key {
        self.of_customer(Table::History, customer, payment)
    }

    pub(super) fn new_order(self, order: u32) -> Key {
        self.pack(Table::NewOrder, order.into())
    }

    pub(super) fn new_orders(self) -> Range<Key> {
        self.all(Table::NewOrder)
    }

    pub(super) fn order(self, order: u32) -> Key {
        self.pack(Table::Order, order.into())
    }

    pub(super) fn orders(self) -> Range<Key> {
        self.all(Table::Order)
    }

    pub(super) fn order_entry(self, customer: u32, order: u32) -> Key {
        self.of_customer(Table::OrderByCustomer, customer, order)
    }

    pub(super) fn orders_of(self, customer: u32) -> Range<Key> {
        self.order_entry(customer, 0)..self.order_entry(customer + 1, 0)
    }

    pub(super) fn order_line(self, order: u32, line: u8) -> Key {
        self.pack(
            Table::OrderLine,
            u64::from(order) << LINE_BITS | u64::from(line),
        )
    }

    pub(super) fn lines_of(self, orders: Range<u32>) -> Range<Key> {
        self.order_line(orders.start, 0)..self.order_line(orders.end, 0)
    }

    pub(super) fn order_lines(self) -> Range<Key> {
        self.all(Table::OrderLine)
    }
}

/// Defines [`Row`], with a struct for each table and the methods that unwrap it.
macro_rules! rows {
    ($($(#[$doc:meta])* $row:ident { $($field:ident: $type:ty),* })*) => {
        /// A row of any table. The key says which.
        #[derive(Clone, Debug, PartialEq)]
        #[allow(clippy::enum_variant_names, reason = "a variant is named after its struct")]
        pub(super) enum Row {
            $($row($row)),*
        }

        $(
            $(#[$doc])*
            #[derive(Clone, Debug, PartialEq)]
            pub(super) struct $row {
                $(pub(super) $field: $type),*
            }

            impl From<$row> for Row {
                fn from(row: $row) -> Self {
                    Self::$row(row)
                }
            }

            impl Columns for $row {
                fn of(row: Row) -> Self {
                    match row {
                        Row::$row(row) => row,
                        other => unreachable!("{other:?} is in the wrong table"),
                    }
                }
            }
        )*
    };
}

/// The row type of one table.
pub(super) trait Columns: Into<Row> {
    fn of(row: Row) -> Self;
}

rows! {
    ItemRow { price: Cents }
    WarehouseRow { tax: Rate, ytd: Cents }
    StockRow { quantity: u32, ytd: u64, orders: u32, remote_orders: u32 }
    DistrictRow { tax: Rate, ytd: Cents, next_order: u32 }
    /// Only a customer with bad credit has `notes`, the column `C_DATA`.
    CustomerRow {
        discount: Rate, balance: Cents, ytd: Cents, payments: u32, deliveries: u32,
        notes: Option<Arc<str>>
    }
    HistoryRow { paid_at: u16, district: u8, amount: Cents }
    OrderRow { customer: u32, lines: u8, all_local: bool, carrier: Option<u8> }
    OrderLineRow { item: u32, supplier: u16, quantity: u8, amount: Cents, delivered: bool }
    /// An entry of `NEW-ORDER` or of an index: the number of an order or of a customer.
    Reference { number: u32 }
}

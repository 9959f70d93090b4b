//! TPC-C's nine tables and two indexes, each with its own types of key and row.

use std::fmt::Debug;
use std::sync::Arc;

use sgt_scheduler::{Key, Value};

use super::schema::*;
use crate::Error;

/// The row of one table. Its type names the table.
pub(super) trait Row: Value + Debug {
    type Key: Key + Copy + Debug;

    fn table<L: Layout>(tables: &Tables<L>) -> &L::Table<Self>;

    fn table_mut<L: Layout>(tables: &mut Tables<L>) -> &mut L::Table<Self>;
}

/// How an engine keeps a table.
pub(super) trait Layout {
    type Table<R: Row>;

    /// A new table that holds `rows`, which may be in any order.
    fn load<R: Row>(&self, name: &str, rows: Vec<(R::Key, R)>) -> Result<Self::Table<R>, Error>;
}

/// The layout of rows that are yet to be loaded into an engine.
pub(super) struct Lists;

impl Layout for Lists {
    type Table<R: Row> = Vec<(R::Key, R)>;

    fn load<R: Row>(&self, _: &str, rows: Vec<(R::Key, R)>) -> Result<Self::Table<R>, Error> {
        Ok(rows)
    }
}

/// Defines a struct for each table's row, and [`Tables`], which has a field for each table.
macro_rules! tables {
    ($($(#[$doc:meta])* $name:ident: $key:ty => $row:ident { $($field:ident: $type:ty),* })*) => {
        /// Every table, kept as `L` says.
        pub(super) struct Tables<L: Layout> {
            $($name: L::Table<$row>),*
        }

        impl Default for Tables<Lists> {
            fn default() -> Self {
                Self { $($name: Vec::new()),* }
            }
        }

        impl Tables<Lists> {
            pub(super) fn load_into<L: Layout>(self, layout: &L) -> Result<Tables<L>, Error> {
                Ok(Tables { $($name: layout.load::<$row>(stringify!($name), self.$name)?),* })
            }
        }

        $(
            $(#[$doc])*
            #[derive(Clone, Debug, PartialEq)]
            pub(super) struct $row {
                $(pub(super) $field: $type),*
            }

            impl Row for $row {
                type Key = $key;

                fn table<L: Layout>(tables: &Tables<L>) -> &L::Table<Self> {
                    &tables.$name
                }

                fn table_mut<L: Layout>(tables: &mut Tables<L>) -> &mut L::Table<Self> {
                    &mut tables.$name
                }
            }
        )*
    };
}

tables! {
    items: u32 => ItemRow { price: Cents }
    warehouses: u16 => WarehouseRow { tax: Rate, ytd: Cents }
    stock: StockKey => StockRow { quantity: u32, ytd: u64, orders: u32, remote_orders: u32 }
    districts: DistrictKey => DistrictRow { tax: Rate, ytd: Cents, next_order: u32 }
    /// Only a customer with bad credit has `notes`, the column `C_DATA`.
    customers: CustomerKey => CustomerRow {
        discount: Rate, balance: Cents, ytd: Cents, payments: u32, deliveries: u32,
        notes: Option<Arc<str>>
    }
    /// An entry of the index of customers by name.
    customers_by_name: NameKey => NameEntry {}
    history: OfCustomerKey => HistoryRow { paid_at: u16, district: u8, amount: Cents }
    /// An order that is yet to be delivered.
    new_orders: OrderKey => NewOrderRow {}
    orders: OrderKey => OrderRow { customer: u32, lines: u8, all_local: bool, carrier: Option<u8> }
    /// An entry of the index of orders by customer.
    orders_by_customer: OfCustomerKey => OrderEntry {}
    order_lines: LineKey => OrderLineRow {
        item: u32, supplier: u16, quantity: u8, amount: Cents, delivered: bool
    }
}

/// A row with a total for the year, which payments add to.
pub(super) trait Payee: Row {
    fn receive(&mut self, amount: Cents);
}

impl Payee for WarehouseRow {
    fn receive(&mut self, amount: Cents) {
        self.ytd += amount;
    }
}

impl Payee for DistrictRow {
    fn receive(&mut self, amount: Cents) {
        self.ytd += amount;
    }
}

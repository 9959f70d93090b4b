//! The size of TPC-C's database, and the keys of its tables.

use std::ops::Range;

use crate::EngineKind;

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
        /// A customer with its key.
        const LARGEST_ROW: u128 = 56;
        engine.bytes_per_row() + 2 * LARGEST_ROW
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

/// Warehouse and item.
pub(super) type StockKey = (u16, u32);

/// Warehouse and district.
pub(super) type DistrictKey = (u16, u8);

/// Warehouse, district and customer.
pub(super) type CustomerKey = (u16, u8, u32);

/// Warehouse, district, last name, first name and customer. Names are numbers here.
pub(super) type NameKey = (u16, u8, u32, u16, u32);

/// Warehouse, district, customer, and the number of one of its payments or orders.
pub(super) type OfCustomerKey = (u16, u8, u32, u32);

/// Warehouse, district and order.
pub(super) type OrderKey = (u16, u8, u32);

/// Warehouse, district, order and line.
pub(super) type LineKey = (u16, u8, u32, u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Warehouse(pub(super) u16);

impl Warehouse {
    pub(super) fn key(self) -> u16 {
        self.0
    }

    pub(super) fn stock(self, item: u32) -> StockKey {
        (self.0, item)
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
    pub(super) fn key(self) -> DistrictKey {
        (self.warehouse.0, self.number)
    }

    pub(super) fn customer(self, customer: u32) -> CustomerKey {
        (self.warehouse.0, self.number, customer)
    }

    pub(super) fn name_entry(self, last: u32, first: u16, customer: u32) -> NameKey {
        (self.warehouse.0, self.number, last, first, customer)
    }

    pub(super) fn named(self, last: u32) -> Range<NameKey> {
        self.name_entry(last, 0, 0)..self.name_entry(last + 1, 0, 0)
    }

    pub(super) fn history(self, customer: u32, payment: u32) -> OfCustomerKey {
        (self.warehouse.0, self.number, customer, payment)
    }

    pub(super) fn order(self, order: u32) -> OrderKey {
        (self.warehouse.0, self.number, order)
    }

    pub(super) fn orders(self) -> Range<OrderKey> {
        self.order(0)..self.order(u32::MAX)
    }

    pub(super) fn order_entry(self, customer: u32, order: u32) -> OfCustomerKey {
        (self.warehouse.0, self.number, customer, order)
    }

    pub(super) fn orders_of(self, customer: u32) -> Range<OfCustomerKey> {
        self.order_entry(customer, 0)..self.order_entry(customer + 1, 0)
    }

    pub(super) fn order_line(self, order: u32, line: u8) -> LineKey {
        (self.warehouse.0, self.number, order, line)
    }

    pub(super) fn lines_of(self, orders: Range<u32>) -> Range<LineKey> {
        self.order_line(orders.start, 0)..self.order_line(orders.end, 0)
    }
}

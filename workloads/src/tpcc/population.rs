//! The database before the first transaction (clause 4.3.3 of the specification).

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use super::input::non_uniform;
use super::schema::*;
use super::tables::*;
use crate::client::Random;

/// The constant `C` for last names. A run's must differ from it by 65 to 119.
const NAME_CONSTANT: u32 = 157;

const FIRST_PAYMENT: Cents = 1000;

/// A warehouse's year-to-date total at the start: one payment by each customer.
pub(super) fn initial_ytd(scale: Scale) -> Cents {
    Cents::from(DISTRICTS) * Cents::from(scale.customers) * FIRST_PAYMENT
}

/// Every row.
pub(super) fn rows(scale: Scale, seed: u64) -> Tables<Lists> {
    let mut loader = Loader {
        scale,
        random: Random::seed_from_u64(seed),
        rows: Tables::default(),
    };
    for item in 0..scale.items {
        let price = loader.random.random_range(100..=10_000);
        loader.add(item, ItemRow { price });
    }
    for district in scale.districts() {
        if district.number == 0 {
            loader.warehouse(district.warehouse);
        }
        loader.district(district);
    }
    loader.rows
}

struct Loader {
    scale: Scale,
    random: Random,
    rows: Tables<Lists>,
}

impl Loader {
    fn add<R: Row>(&mut self, key: R::Key, row: R) {
        R::table_mut(&mut self.rows).push((key, row));
    }

    fn warehouse(&mut self, warehouse: Warehouse) {
        let (tax, ytd) = (self.random.random_range(0..=2000), initial_ytd(self.scale));
        self.add(warehouse.key(), WarehouseRow { tax, ytd });
        for item in 0..self.scale.items {
            let stock = StockRow {
                quantity: self.random.random_range(10..=100),
                ytd: 0,
                orders: 0,
                remote_orders: 0,
            };
            self.add(warehouse.stock(item), stock);
        }
    }

    fn district(&mut self, district: District) {
        let row = DistrictRow {
            tax: self.random.random_range(0..=2000),
            ytd: Cents::from(self.scale.customers) * FIRST_PAYMENT,
            next_order: self.scale.customers + 1,
        };
        self.add(district.key(), row);
        let mut customers: Vec<u32> = (0..self.scale.customers).collect();
        for &customer in &customers {
            self.customer(district, customer);
        }
        customers.shuffle(&mut self.random);
        for (order, customer) in (1..).zip(customers) {
            self.order(district, order, customer);
        }
    }

    fn customer(&mut self, district: District, number: u32) {
        let bad_credit = self.random.random_bool(0.1);
        let notes = bad_credit.then(|| "x".repeat(self.random.random_range(300..=500)).into());
        let row = CustomerRow {
            discount: self.random.random_range(0..=5000),
            balance: -FIRST_PAYMENT,
            ytd: FIRST_PAYMENT,
            payments: 1,
            deliveries: 0,
            notes,
        };
        self.add(district.customer(number), row);

        let last = match self.scale.names() {
            names if number < names => number,
            names => non_uniform(&mut self.random, 255, NAME_CONSTANT, names),
        };
        let entry = district.name_entry(last, self.random.random(), number);
        self.add(entry, NameEntry {});

        let payment = HistoryRow {
            paid_at: district.warehouse.0,
            district: district.number,
            amount: FIRST_PAYMENT,
        };
        self.add(district.history(number, 0), payment);
    }

    fn order(&mut self, district: District, number: u32, customer: u32) {
        let delivered = number <= self.scale.delivered();
        let lines = self.random.random_range(5..=15);
        let row = OrderRow {
            customer,
            lines,
            all_local: true,
            carrier: delivered.then(|| self.random.random_range(1..=10)),
        };
        self.add(district.order(number), row);
        self.add(district.order_entry(customer, number), OrderEntry {});
        if !delivered {
            self.add(district.order(number), NewOrderRow {});
        }
        for line in 0..lines {
            let row = OrderLineRow {
                item: self.random.random_range(0..self.scale.items),
                supplier: district.warehouse.0,
                quantity: 5,
                amount: if delivered {
                    0
                } else {
                    self.random.random_range(1..=999_999)
                },
                delivered,
            };
            self.add(district.order_line(number, line), row);
        }
    }
}

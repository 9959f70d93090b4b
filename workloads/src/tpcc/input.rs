//! The transactions' inputs, in the standard mix (clauses 2.4 to 2.8 and 5.2.3).

use rand::RngExt;
use smallvec::SmallVec;

use super::schema::{Cents, DISTRICTS, District, Scale, Warehouse};
use crate::client::{ClientSlot, Random};
use crate::engine::Access;

// The run's constants `C` of `NURand`.
const NAME_CONSTANT: u32 = 223;
const CUSTOMER_CONSTANT: u32 = 259;
const ITEM_CONSTANT: u32 = 7911;

/// The specification's `NURand(A, 0, count - 1)`.
pub(super) fn non_uniform(random: &mut Random, a: u32, constant: u32, count: u32) -> u32 {
    ((random.random_range(0..=a) | random.random_range(0..count)) + constant) % count
}

#[derive(Clone, Copy)]
pub(super) enum Customer {
    Number(u32),
    LastName(u32),
}

#[derive(Clone, Copy)]
pub(super) struct Line {
    pub(super) item: u32,
    pub(super) supplier: Warehouse,
    pub(super) quantity: u8,
}

pub(super) enum Input {
    NewOrder {
        district: District,
        customer: u32,
        lines: SmallVec<[Line; 15]>,
        /// The last line names an item that does not exist, so the order is rolled back.
        mistyped: bool,
    },
    Payment {
        district: District,
        home: District,
        customer: Customer,
        amount: Cents,
    },
    OrderStatus {
        district: District,
        customer: Customer,
    },
    Delivery {
        warehouse: Warehouse,
        carrier: u8,
    },
    StockLevel {
        district: District,
        threshold: u32,
    },
}

impl Input {
    pub(super) fn access(&self) -> Access {
        match self {
            Self::OrderStatus { .. } | Self::StockLevel { .. } => Access::ReadOnly,
            _ => Access::ReadWrite,
        }
    }

    pub(super) fn will_roll_back(&self) -> bool {
        matches!(self, Self::NewOrder { mistyped: true, .. })
    }
}

/// A client, which keeps to one warehouse.
pub(super) struct Terminal {
    scale: Scale,
    random: Random,
    /// The district whose stock level it watches.
    home: District,
}

impl Terminal {
    pub(super) fn new(scale: Scale, slot: ClientSlot) -> Self {
        let warehouses = usize::from(scale.warehouses);
        let home = District {
            warehouse: Warehouse((slot.index % warehouses) as u16),
            number: (slot.index / warehouses % usize::from(DISTRICTS)) as u8,
        };
        Self {
            scale,
            random: slot.random(),
            home,
        }
    }

    pub(super) fn next_input(&mut self) -> Input {
        let warehouse = self.home.warehouse;
        let district = self.district_of(warehouse);
        match self.random.random_range(0..100) {
            0..45 => self.new_order(district),
            45..88 => Input::Payment {
                district,
                home: match self.remote(0.15) {
                    Some(remote) => self.district_of(remote),
                    None => district,
                },
                customer: self.customer(),
                amount: self.random.random_range(100..=500_000),
            },
            88..92 => Input::OrderStatus {
                district,
                customer: self.customer(),
            },
            92..96 => Input::Delivery {
                warehouse,
                carrier: self.random.random_range(1..=10),
            },
            _ => Input::StockLevel {
                district: self.home,
                threshold: self.random.random_range(10..=20),
            },
        }
    }

    fn new_order(&mut self, district: District) -> Input {
        let count = self.random.random_range(5..=15);
        let line = |_| Line {
            item: non_uniform(&mut self.random, 8191, ITEM_CONSTANT, self.scale.items),
            supplier: self.remote(0.01).unwrap_or(district.warehouse),
            quantity: self.random.random_range(1..=10),
        };
        let mut lines: SmallVec<[Line; 15]> = (0..count).map(line).collect();
        let mistyped = self.random.random_bool(0.01);
        if mistyped {
            lines[count - 1].item = self.scale.items;
        }
        Input::NewOrder {
            district,
            customer: self.customer_number(),
            lines,
            mistyped,
        }
    }

    fn district_of(&mut self, warehouse: Warehouse) -> District {
        let number = self.random.random_range(0..DISTRICTS);
        District { warehouse, number }
    }

    /// Another warehouse, this share of the time, if there is one.
    fn remote(&mut self, share: f64) -> Option<Warehouse> {
        let others = self.scale.warehouses - 1;
        (others > 0 && self.random.random_bool(share)).then(|| {
            let other = self.random.random_range(0..others);
            Warehouse(other + u16::from(other >= self.home.warehouse.0))
        })
    }

    fn customer_number(&mut self) -> u32 {
        non_uniform(
            &mut self.random,
            1023,
            CUSTOMER_CONSTANT,
            self.scale.customers,
        )
    }

    fn customer(&mut self) -> Customer {
        if self.random.random_bool(0.6) {
            let names = self.scale.names();
            Customer::LastName(non_uniform(&mut self.random, 255, NAME_CONSTANT, names))
        } else {
            Customer::Number(self.customer_number())
        }
    }
}

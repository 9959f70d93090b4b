//! The tables, as ranges of one key space, and their first rows.

use std::ops::{Range, RangeInclusive};

use rand::seq::index;
use rand::{RngExt, SeedableRng};

use crate::client::Random;
use crate::engine::Key;
use crate::{Error, memory};

pub(super) const TREES: usize = 5;
pub(super) const MATERIALS: u64 = 10;
pub(super) const RAW_PER_LEAF: usize = 3;
pub(super) const FIRST_STOCK: u64 = 10;

/// An upper estimate for any engine.
const BYTES_PER_ROW: u128 = 400;

/// A row of any table.
///
/// | Table | `quantity` | `amount` |
/// |---|---|---|
/// | product, bom | How many are made, or needed | |
/// | material-cost | The stock | What the stock cost |
/// | result-cost, journal-voucher | The number of the costing | The cost |
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Row {
    /// See the table.
    pub quantity: u64,
    /// See the table.
    pub amount: u64,
}

impl Row {
    pub(super) fn of(quantity: u64) -> Self {
        let amount = 0;
        Self { quantity, amount }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Table {
    /// Factory and item.
    Product,
    /// Parent item and child item.
    Bom,
    /// Factory and raw material.
    MaterialCost,
    /// Factory, and the product's place in it.
    ResultCost,
    /// A serial number, in both parts.
    Voucher,
}

const PART_BITS: u32 = 30;

impl Table {
    pub(super) fn key(self, first: u64, second: u64) -> Key {
        ((self as u64) << (2 * PART_BITS)) + (first << PART_BITS) + second
    }

    pub(super) fn under(self, first: u64) -> Range<Key> {
        self.key(first, 0)..self.key(first + 1, 0)
    }

    pub(super) fn all(self) -> Range<Key> {
        self.key(0, 0)..self.key(1 << PART_BITS, 0)
    }
}

pub(super) fn second_part(key: Key) -> u64 {
    key & ((1 << PART_BITS) - 1)
}

/// The size of the data. Items are numbered: raw materials, then the trees' materials, then products.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Scale {
    /// The number of factories.
    pub factories: u64,
    /// The products that each makes.
    pub products: u64,
    /// The number of raw materials.
    pub raw_materials: u64,
}

impl Default for Scale {
    fn default() -> Self {
        Self {
            factories: 8,
            products: 100,
            raw_materials: 75_000,
        }
    }
}

impl Scale {
    /// The range of `factories` and of `products`.
    pub const COUNTS: RangeInclusive<usize> = 1..=1000;
    /// The range of `raw_materials`.
    pub const RAW_MATERIALS: RangeInclusive<usize> = RAW_PER_LEAF + 1..=10_000_000;

    pub(super) fn check(self) -> Result<(), Error> {
        let is_in = |range: RangeInclusive<usize>, count| {
            usize::try_from(count).is_ok_and(|count| range.contains(&count))
        };
        if !(is_in(Self::COUNTS, self.factories)
            && is_in(Self::COUNTS, self.products)
            && is_in(Self::RAW_MATERIALS, self.raw_materials))
        {
            return Err(Error::new(format_args!("{self:?} is out of range")));
        }
        let rows = self.factories * self.raw_materials + self.trees() * MATERIALS * 4;
        memory::require(u128::from(rows) * BYTES_PER_ROW, &format!("{rows} rows"))
    }

    pub(super) fn trees(self) -> u64 {
        self.factories * self.products * TREES as u64
    }

    pub(super) fn is_raw(self, item: u64) -> bool {
        item < self.raw_materials
    }

    /// A tree's root. Its other materials follow it.
    pub(super) fn root(self, tree: u64) -> u64 {
        self.raw_materials + tree * MATERIALS
    }

    pub(super) fn first_product(self, factory: u64) -> u64 {
        self.root(self.trees()) + factory * self.products
    }

    /// The item that replaces a product. No other ever has its number.
    pub(super) fn successor(self, product: u64) -> u64 {
        product + self.factories * self.products
    }

    /// Which of its factory's results a product has, as its successors will.
    pub(super) fn place(self, product: u64) -> u64 {
        (product - self.first_product(0)) % self.products
    }

    /// Every row at the start, in key order.
    pub(super) fn rows(self, seed: u64) -> Vec<(Key, Row)> {
        let (mut random, mut rows) = (Random::seed_from_u64(seed), Vec::new());
        for tree in 0..self.trees() {
            let (root, mut is_leaf) = (self.root(tree), [true; MATERIALS as usize]);
            for child in 1..MATERIALS {
                let parent = random.random_range(0..child);
                is_leaf[parent as usize] = false;
                rows.push((Table::Bom.key(root + parent, root + child), Row::of(2)));
            }
            for leaf in (0..MATERIALS).filter(|&material| is_leaf[material as usize]) {
                let raws = index::sample(&mut random, self.raw_materials as usize, RAW_PER_LEAF);
                rows.extend(
                    raws.iter()
                        .map(|raw| (Table::Bom.key(root + leaf, raw as u64), Row::of(3))),
                );
            }
        }
        let mut roots = (0..self.trees()).map(|tree| self.root(tree));
        for factory in 0..self.factories {
            for place in 0..self.products {
                let product = self.first_product(factory) + place;
                rows.push((Table::Product.key(factory, product), Row::of(1)));
                rows.push((Table::ResultCost.key(factory, place), Row::default()));
                let uses = |root| (Table::Bom.key(product, root), Row::of(1));
                rows.extend(roots.by_ref().take(TREES).map(uses));
            }
            rows.extend((0..self.raw_materials).map(|raw| {
                let (quantity, amount) = (FIRST_STOCK, random.random_range(100..1000));
                (
                    Table::MaterialCost.key(factory, raw),
                    Row { quantity, amount },
                )
            }));
        }
        rows.sort_unstable_by_key(|&(key, _)| key);
        rows
    }
}

//! S1 to S5, the short transactions.

use rand::RngExt;
use rand::seq::index;

use super::schema::{MATERIALS, TREES, Table, second_part};
use super::{Row, Rows, Scale};
use crate::client::Random;
use crate::engine::{Attempt, Key};

/// A short transaction with its input chosen.
pub(super) enum Short {
    /// S1.
    BuyMaterial { factory: u64, raw: u64, price: u64 },
    /// S2.
    IssueVouchers { factory: u64 },
    /// S3.
    ReplaceProduct {
        factory: u64,
        place: usize,
        trees: Vec<u64>,
    },
    /// S4.
    ReplaceRawMaterial { tree: u64, raw: u64 },
    /// S5.
    SetQuantity {
        factory: u64,
        place: usize,
        quantity: u64,
    },
}

/// What short transactions have done, if they have committed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) bought: u64,
    pub(super) vouchers: u64,
    /// How many read a state that no serial execution reaches.
    pub(super) anomalies: u64,
}

impl Short {
    pub(super) fn random(scale: Scale, random: &mut Random) -> Self {
        let factory = random.random_range(0..scale.factories);
        let raw = random.random_range(0..scale.raw_materials);
        let place = random.random_range(0..scale.products as usize);
        let number = random.random_range(1..100);
        match random.random_range(0..100) {
            0..45 => Self::BuyMaterial {
                factory,
                raw,
                price: number,
            },
            45..90 => Self::IssueVouchers { factory },
            90 => {
                let chosen = index::sample(random, scale.trees() as usize, TREES);
                let trees = chosen.iter().map(|tree| tree as u64).collect();
                Self::ReplaceProduct {
                    factory,
                    place,
                    trees,
                }
            }
            91 => Self::ReplaceRawMaterial {
                tree: random.random_range(0..scale.trees()),
                raw,
            },
            _ => Self::SetQuantity {
                factory,
                place,
                quantity: number,
            },
        }
    }

    /// Makes one attempt, and returns the totals as they will be if it commits.
    pub(super) fn run(
        &self,
        rows: &mut dyn Rows,
        scale: Scale,
        mut totals: Totals,
    ) -> Attempt<Totals> {
        let is_sound = match *self {
            Self::BuyMaterial {
                factory,
                raw,
                price,
            } => {
                let key = Table::MaterialCost.key(factory, raw);
                let old = rows.get(key)?.unwrap_or_default();
                let (quantity, amount) = (old.quantity + 1, old.amount + price);
                rows.set(key, Some(Row { quantity, amount }))?;
                totals.bought += 1;
                old.quantity > 0
            }
            Self::IssueVouchers { factory } => {
                let results = rows.scan(Table::ResultCost.under(factory))?;
                for &(_, result) in &results {
                    rows.set(Table::Voucher.key(0, totals.vouchers), Some(result))?;
                    totals.vouchers += 1;
                }
                let is_one_costing =
                    (results.iter()).all(|(_, result)| result.quantity == results[0].1.quantity);
                is_one_costing && results.len() as u64 == scale.products
            }
            Self::ReplaceProduct {
                factory,
                place,
                ref trees,
            } => {
                let product = find_product(rows, factory, place)?;
                if let Some((key, row)) = product {
                    let new = scale.successor(second_part(key));
                    rows.set(key, None)?;
                    rows.set(Table::Product.key(factory, new), Some(row))?;
                    for &tree in trees {
                        rows.set(Table::Bom.key(new, scale.root(tree)), Some(Row::of(1)))?;
                    }
                }
                product.is_some()
            }
            Self::ReplaceRawMaterial { tree, raw } => {
                // A tree's last material is a leaf.
                let leaf = scale.root(tree) + MATERIALS - 1;
                let (parts, new) = (
                    rows.scan(Table::Bom.under(leaf))?,
                    Table::Bom.key(leaf, raw),
                );
                if let Some(&(old, part)) = parts.first()
                    && parts.iter().all(|&(key, _)| key != new)
                {
                    rows.set(old, None)?;
                    rows.set(new, Some(part))?;
                }
                !parts.is_empty()
            }
            Self::SetQuantity {
                factory,
                place,
                quantity,
            } => {
                let product = find_product(rows, factory, place)?;
                if let Some((key, _)) = product {
                    rows.set(key, Some(Row::of(quantity)))?;
                }
                product.is_some()
            }
        };
        totals.anomalies += u64::from(!is_sound);
        Ok(totals)
    }
}

fn find_product(rows: &mut dyn Rows, factory: u64, place: usize) -> Attempt<Option<(Key, Row)>> {
    Ok(rows
        .scan(Table::Product.under(factory))?
        .get(place)
        .copied())
}

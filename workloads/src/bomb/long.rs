//! L1, the long transaction: costing every product of one factory.

use super::schema::{MATERIALS, RAW_PER_LEAF, TREES, Table, second_part};
use super::{Row, Rows, Scale};
use crate::engine::Attempt;

/// Writes each product's cost, marked with `number`. Says whether all that it read had the shape that
/// every short transaction keeps.
pub(super) fn cost_factory(
    rows: &mut dyn Rows,
    scale: Scale,
    factory: u64,
    number: u64,
) -> Attempt<bool> {
    let products = rows.scan(Table::Product.under(factory))?;
    let mut walk = Walk {
        is_sound: products.len() as u64 == scale.products,
        rows,
        scale,
        factory,
        materials: 0,
    };
    for (key, product) in products {
        let (item, mut amount) = (second_part(key), 0);
        walk.materials = 0;
        for (key, part) in walk.rows.scan(Table::Bom.under(item))? {
            amount += product.quantity * part.quantity * walk.cost(second_part(key))?;
        }
        walk.is_sound &= walk.materials == TREES as u64 * MATERIALS;
        let (key, quantity) = (Table::ResultCost.key(factory, scale.place(item)), number);
        walk.rows.set(key, Some(Row { quantity, amount }))?;
    }
    Ok(walk.is_sound)
}

struct Walk<'r> {
    rows: &'r mut dyn Rows,
    scale: Scale,
    factory: u64,
    /// How many of the product's materials it has met.
    materials: u64,
    is_sound: bool,
}

impl Walk<'_> {
    fn cost(&mut self, item: u64) -> Attempt<u64> {
        if self.scale.is_raw(item) {
            let stock = self.rows.get(Table::MaterialCost.key(self.factory, item))?;
            self.is_sound &= stock.is_some();
            return Ok(stock.map_or(0, |stock| stock.amount / stock.quantity));
        }
        self.materials += 1;
        let parts = self.rows.scan(Table::Bom.under(item))?;
        let is_leaf = parts
            .iter()
            .all(|&(key, _)| self.scale.is_raw(second_part(key)));
        self.is_sound &= !is_leaf || parts.len() == RAW_PER_LEAF;
        let costs = parts
            .iter()
            .map(|&(key, part)| Ok(part.quantity * self.cost(second_part(key))?));
        costs.sum()
    }
}

//! Leaving a contracted commit's stamp in its cells, and clearing it away once it has died.
//!
//! A cell holds stamps in its history, with the old versions that earlier eras may need. So that
//! somebody comes back to free those, the cell is *listed* in a generation when it gets its first
//! stamp. Further stamps add an entry only if the cell's memory has grown. The sweep of the
//! generation settles the cell's versions, and lists it again if it still has a live stamp.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use super::accesses::Hold;
use super::cell::Cell;
use super::data::Data;
use super::history::History;
use super::latched::Latched;
use super::listing::{Listed, Listing};
use super::part::Part;
use super::table::TableState;
use super::table_id::TableId;
use crate::buffers::{self, drop_each};
use crate::precedence::{Added, Core, Record, Stamp};
use crate::tuning::CELL_OVERHEAD;

/// What this protocol keeps in one generation of stamps, by table.
#[derive(Default)]
pub(crate) struct Stamps(BTreeMap<TableId, Box<dyn AnyStamps>>);

/// One table's share of a generation.
struct StampsIn<D: Data> {
    table: Arc<TableState<D>>,
    /// The cells to visit once the generation's stamps have died. The stamps themselves are in the
    /// cells.
    cells: Vec<Listed<D>>,
    ranges: D::RangeStamps,
    /// The cells in which the sweep has found a stamp that is still live. This and `garbage` are
    /// kept here, so that a sweep can go on after a panic.
    relisted: Listing<D>,
    garbage: Vec<D::Content>,
}

/// A [`StampsIn`] of any kind.
trait AnyStamps: Any + Send {
    fn sweep(&mut self, core: &Core);
}

impl Stamps {
    #[inline]
    fn in_table<D: Data>(&mut self, table: &Arc<TableState<D>>) -> &mut StampsIn<D> {
        typed(&mut **self.0.entry(table.id).or_insert_with(|| {
            let (cells, ranges, relisted, garbage) = Default::default();
            Box::new(StampsIn {
                table: Arc::clone(table),
                cells,
                ranges,
                relisted,
                garbage,
            })
        }))
    }

    /// Empties a generation whose stamps have all died. A cell that has a live stamp by now is
    /// listed in a current generation.
    pub(super) fn sweep(&mut self, core: &Core) {
        while let Some(mut stamps) = self.0.first_entry() {
            stamps.get_mut().sweep(core);
            stamps.remove();
        }
    }
}

#[inline]
fn typed<D: Data>(stamps: &mut dyn AnyStamps) -> &mut StampsIn<D> {
    ((stamps as &mut dyn Any).downcast_mut()).expect("a table has one kind of cell")
}

impl<D: Data> AnyStamps for StampsIn<D> {
    fn sweep(&mut self, core: &Core) {
        let (table, relisted, garbage) = (&self.table, &mut self.relisted, &mut self.garbage);
        let mut freed = Vec::new();
        while let Some(listed) = self.cells.pop() {
            freed.extend(table.sweep_cell(core, listed, relisted, garbage));
            table.spare.give_back_batch(&mut freed);
            drop_each(garbage);
        }
        table.spare.give_back(&mut freed);
        table.hand_in(core, relisted, garbage);
        drop_each(garbage);
        D::clear_range_stamps(&mut self.ranges);
    }
}

impl<D: Data> Part<D> {
    /// Takes a contracted commit out of its ranges and cells, and leaves `stamp` in its place.
    #[inline(never)]
    pub(super) fn release_stamped(
        &mut self,
        core: &Core,
        record: &Arc<Record>,
        stamp: Stamp,
    ) -> Added {
        let (table, listing, garbage) = (&self.table, &mut self.listing, &mut self.garbage);
        let mut added = Added::Kept;
        D::release_passed(
            &table.index,
            record,
            &mut self.scans,
            &self.accesses,
            |span| {
                let add = |stamps: &mut Stamps| {
                    D::stamp_range(&mut stamps.in_table(table).ranges, span, stamp, &core.clock)
                };
                added = added.max(core.generations.add(&core.clock, stamp, add));
            },
        );
        self.accesses.clear(|cell, hold| {
            table.update_cell(core, cell, |chain| {
                if hold == Hold::Pin {
                    D::unpin(&cell.name);
                }
                if chain.has_reader(record) {
                    chain.expand_with(|| table.spare.take(&mut self.spare));
                }
                chain.release(record, stamp, &table.keeper(core, cell), garbage);
                table.list(core, cell, chain, listing, garbage);
            });
        });
        added.max(table.hand_in(core, listing, garbage))
    }
}

impl<D: Data> TableState<D> {
    /// The latest stamp of a scan over the key `name`, among the generations from which `writer`
    /// may need an edge.
    ///
    /// Call this after [`Data::scanners`] has looked at the registered scans. A scan is stamped
    /// before it is unregistered, so in that order one of the two finds it.
    #[inline]
    pub(super) fn scan_stamp(&self, core: &Core, writer: &Record, name: &D::Name) -> Stamp {
        let mut latest = Stamp::NONE;
        if core.clock.may_have_ticked_since(writer.id()) {
            (core.generations).visit(Stamp::of(writer.id()), |Stamps(by_table): &mut Stamps| {
                if let Some(stamps) = by_table.get_mut(&self.id) {
                    latest = latest.max(D::scan_stamp(&typed::<D>(&mut **stamps).ranges, name));
                }
            });
        }
        latest
    }

    /// Drops the versions that only dead stamps kept in one cell, and adds the cell to `relisted`
    /// if need be. Returns its history, for reuse, if the cell no longer needs that.
    fn sweep_cell(
        self: &Arc<Self>,
        core: &Core,
        Listed { cell, bytes }: Listed<D>,
        relisted: &mut Listing<D>,
        garbage: &mut Vec<D::Content>,
    ) -> Option<Box<History<D::Content>>> {
        let (cell, mut freed) = (cell.upgrade()?, None);
        self.update_cell(core, &cell, |chain| {
            freed = chain.unlist(bytes, &self.keeper(core, &cell), garbage);
            self.list(core, &cell, chain, relisted, garbage);
        });
        freed
    }

    /// Adds the cell to `listing` if it has a live stamp, and holds more memory than generations
    /// have counted for it. The new entry counts the difference.
    #[inline]
    fn list(
        self: &Arc<Self>,
        core: &Core,
        cell: &Arc<Cell<D>>,
        chain: &mut Latched<'_, D::Content>,
        listing: &mut Listing<D>,
        garbage: &mut Vec<D::Content>,
    ) {
        let Some(history) = chain.history() else {
            return;
        };
        let stamp = history.latest_stamp();
        if !core.clock.is_live(stamp) {
            // The stamp may have died since the caller settled the versions. No sweep would come
            // for them, so settle them again now.
            return drop(chain.unlist(0, &self.keeper(core, cell), garbage));
        }
        // At worst the stamp keeps a cell that would otherwise have been retired.
        let fixed = size_of::<(History<D::Content>, Cell<D>, [Listed<D>; 2])>() + CELL_OVERHEAD;
        let weigh = |value| D::weigh(&self.index, &cell.name, chain, value);
        // A weigher may return anything, and the sums must not wrap.
        let kept =
            (history.unsettled_bytes(weigh).saturating_add(fixed) as u64).min(1 << 40) as usize;
        let bytes = chain.raise_listed_bytes(kept);
        if bytes > 0 {
            let cell = Arc::downgrade(cell);
            listing.cells.push(Listed { cell, bytes });
            listing.latest = listing.latest.max(stamp);
        }
    }

    /// Moves `listing` into this thread's generation. If its stamps have died meanwhile, sweeps its
    /// cells instead.
    #[inline]
    fn hand_in(
        self: &Arc<Self>,
        core: &Core,
        listing: &mut Listing<D>,
        garbage: &mut Vec<D::Content>,
    ) -> Added {
        let mut added = Added::Kept;
        while !listing.cells.is_empty() {
            added = core
                .generations
                .add(&core.clock, listing.latest, |stamps: &mut Stamps| {
                    let bytes = listing
                        .cells
                        .iter()
                        .map(|listed| listed.bytes)
                        .fold(0, usize::saturating_add);
                    stamps.in_table(self).cells.append(&mut listing.cells);
                    bytes
                });
            // Cells remain only if their stamps had died. Sweep from the end, so that a cell that
            // is listed again lands at `index` or later, and waits for the next round.
            for index in (0..listing.cells.len()).rev() {
                self.sweep_cell(core, listing.cells.swap_remove(index), listing, garbage);
            }
        }
        buffers::trim(&mut listing.cells);
        added
    }
}

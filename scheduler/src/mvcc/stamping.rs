//! Leaving a contracted commit's stamp in its cells, and clearing it away once it has died.
//!
//! A cell holds stamps in its history, with the old versions that earlier eras may need. So that
//! somebody comes back to free those, the cell is *listed* in a generation when it gets its first
//! stamp. Further stamps add an entry only if the cell's memory has grown. The sweep of the
//! generation settles the cell's versions, and lists it again if it still has a live stamp.

use std::sync::Arc;

use super::accesses::Hold;
use super::cell::Cell;
use super::data::Data;
use super::history::History;
use super::latched::Latched;
use super::listing::{CellStamps, Listed, Listing};
use super::state::{Footprint, Mvcc};
use crate::buffers;
use crate::buffers::drop_each;
use crate::precedence::{Added, Record, Stamp};
use crate::tuning::CELL_OVERHEAD;

impl<D: Data> Mvcc<D> {
    /// The latest stamp of a scan over the key `name`, among the generations from which `writer`
    /// may need an edge.
    ///
    /// Call this after [`Data::prepare_insert`] has looked at the registered scans. A scan is
    /// stamped before it is unregistered, so in that order one of the two finds it.
    #[inline]
    pub(super) fn scan_stamp(&self, writer: &Record, name: &D::Name) -> Stamp {
        let mut latest = Stamp::NONE;
        if self.core.clock.may_have_ticked_since(writer.id()) {
            self.core
                .generations
                .visit(Stamp::of(writer.id()), |stamps: &mut CellStamps<D>| {
                    latest = latest.max(D::scan_stamp(&stamps.ranges, name));
                });
        }
        latest
    }

    /// Takes a contracted commit out of its ranges and cells, and leaves `stamp` in its place.
    #[inline(never)]
    pub(super) fn release_stamped(
        &self,
        record: &Arc<Record>,
        footprint: &mut Footprint<D>,
        stamp: Stamp,
    ) -> Added {
        let of_scans = D::stamp_scans(
            &self.index,
            &self.core,
            record,
            (&mut footprint.scans, &footprint.accesses),
            stamp,
        );
        let Footprint {
            accesses,
            garbage,
            listing,
            spare,
            ..
        } = footprint;
        accesses.clear(|cell, hold| {
            self.update_cell(cell, |chain| {
                if hold == Hold::Pin {
                    D::unpin(&cell.name);
                }
                if chain.has_reader(record) {
                    chain.expand_with(|| self.spare.take(spare));
                }
                chain.release(record, stamp, &self.keeper(cell), garbage);
                self.list(cell, chain, listing, garbage);
            });
        });
        of_scans.max(self.hand_in(listing, garbage))
    }

    /// Empties a generation whose stamps have all died. A cell that has a live stamp by now is
    /// listed in a current generation.
    pub(super) fn sweep_stamps(&self, stamps: &mut CellStamps<D>) {
        let CellStamps {
            cells,
            ranges,
            relisted,
            garbage,
        } = stamps;
        let mut freed = Vec::new();
        while let Some(listed) = cells.pop() {
            freed.extend(self.sweep_cell(listed, relisted, garbage));
            self.spare.give_back_batch(&mut freed);
            drop_each(garbage);
        }
        self.spare.give_back(&mut freed);
        self.hand_in(relisted, garbage);
        drop_each(garbage);
        D::clear_range_stamps(ranges);
    }

    /// Drops the versions that only dead stamps kept in one cell, and adds the cell to `relisted`
    /// if need be. Returns its history, for reuse, if the cell no longer needs that.
    fn sweep_cell(
        &self,
        Listed { cell, bytes }: Listed<D>,
        relisted: &mut Listing<D>,
        garbage: &mut Vec<D::Content>,
    ) -> Option<Box<History<D::Content>>> {
        let (cell, mut freed) = (cell.upgrade()?, None);
        self.update_cell(&cell, |chain| {
            freed = chain.unlist(bytes, &self.keeper(&cell), garbage);
            self.list(&cell, chain, relisted, garbage);
        });
        freed
    }

    /// Adds the cell to `listing` if it has a live stamp, and holds more memory than generations
    /// have counted for it. The new entry counts the difference.
    #[inline]
    fn list(
        &self,
        cell: &Arc<Cell<D>>,
        chain: &mut Latched<'_, D::Content>,
        listing: &mut Listing<D>,
        garbage: &mut Vec<D::Content>,
    ) {
        let Some(history) = chain.history() else {
            return;
        };
        let stamp = history.latest_stamp();
        if !self.core.clock.is_live(stamp) {
            // The stamp may have died since the caller settled the versions. No sweep would come
            // for them, so settle them again now.
            return drop(chain.unlist(0, &self.keeper(cell), garbage));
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
    fn hand_in(&self, listing: &mut Listing<D>, garbage: &mut Vec<D::Content>) -> Added {
        let mut added = Added::Kept;
        while !listing.cells.is_empty() {
            added = self.core.generations.add(
                &self.core.clock,
                listing.latest,
                |stamps: &mut CellStamps<D>| {
                    let bytes = listing
                        .cells
                        .iter()
                        .map(|listed| listed.bytes)
                        .fold(0, usize::saturating_add);
                    stamps.cells.append(&mut listing.cells);
                    bytes
                },
            );
            // Cells remain only if their stamps had died. Sweep from the end, so that a cell that
            // is listed again lands at `index` or later, and waits for the next round.
            for index in (0..listing.cells.len()).rev() {
                self.sweep_cell(listing.cells.swap_remove(index), listing, garbage);
            }
        }
        buffers::trim(&mut listing.cells);
        added
    }
}

//! Leaving a contracted commit's stamp in its cells, and clearing it away once it has died.
//!
//! A cell holds stamps in its history, with the old versions that earlier eras may need. It is *listed* in a generation
//! when it gets its first, however many follow. The sweep of that generation lists it again if it still has a live one.

use std::sync::Arc;

use super::accesses::Hold;
use super::cell::Cell;
use super::data::Data;
use super::history::History;
use super::latched::Latched;
use super::listing::{CellStamps, Listed, Listing};
use super::state::{Footprint, Mvcc};
use crate::precedence::{Added, Record, Stamp};
use crate::tuning::CELL_OVERHEAD;
use crate::txn;
use crate::txn::drop_each;

impl<D: Data> Mvcc<D> {
    /// The latest stamp of a scan over the cell's key, if `writer` may need an edge from it. Ask it after the open
    /// scans, because a scan is stamped before it is unregistered.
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

    /// Releases a commit that leaves `stamp`.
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

    /// Returns the cell's history if that leaves it unused.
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

    /// Adds the cell to `listing` if it has a live stamp, and keeps more bytes than it is listed with.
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
            // It may have died since the caller settled the versions, and no sweep would come for them.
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

    /// Moves `listing` into this thread's generation. If its stamps have died meanwhile, sweeps its cells instead.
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
            // From the last, so that each cell that is listed again takes the place of one that has been swept.
            for index in (0..listing.cells.len()).rev() {
                self.sweep_cell(listing.cells.swap_remove(index), listing, garbage);
            }
        }
        txn::trim(&mut listing.cells);
        added
    }
}

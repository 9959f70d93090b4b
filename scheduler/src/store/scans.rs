//! What a transaction keeps from one scan to the next.
//!
//! A transaction's reads are repeatable. So a stretch of keys in which it found no row stays empty
//! for it, apart from its own later writes. Later scans skip such *gaps* in the shared index, and
//! find the transaction's own writes in a sorted set that is kept here.

use std::any::Any;
use std::mem;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::key_cell::{KeyCell, Rows};
use super::sorted_list::SortedList;
use crate::mvcc::{Accesses, Position, TableId};
use crate::precedence::Record;
use crate::ranges::{Cut, Direction, OwnRanges, Ranges, Span, SpanMap};
use crate::{Key, Value, buffers};

pub(crate) struct Scans<K: Key, V: Value> {
    pub(super) ranges: OwnRanges<K>,
    /// Made by the first scan that needs it, so that a retained transaction stays small.
    local: Option<Box<Local<K, V>>>,
    /// True once the transaction has scanned, or has an overlay. Until then its writes need not be
    /// noted here.
    has_scanned: bool,
    /// Counts the writes and rollbacks that are noted, so that a cursor knows when to fetch its
    /// cells again.
    pub(super) writes: u64,
}

struct Local<K: Key, V: Value> {
    gaps: SpanMap<K, ()>,
    /// The cells that the transaction has written or rolled back, except those that a scan has
    /// since found absent.
    written: SortedList<Arc<KeyCell<K, V>>>,
    /// The cells that [`Scans::sort_writes`] has yet to put in `written`.
    unsorted: Vec<Position>,
    overlays: Vec<Overlay>,
}

/// What a secondary index keeps of the transaction's own writes, for its later reads.
pub(super) struct Overlay {
    /// The table of the index's entries.
    index: TableId,
    /// The cells that were written or rolled back since the index last looked.
    pub(super) unseen: Vec<Position>,
    /// The index's own state, in its types.
    pub(super) entries: Box<dyn Any + Send + Sync>,
}

impl<K: Key, V: Value> Default for Scans<K, V> {
    fn default() -> Self {
        Self {
            ranges: OwnRanges::default(),
            local: None,
            has_scanned: false,
            writes: 0,
        }
    }
}

impl<K: Key, V: Value> Scans<K, V> {
    fn local(&mut self) -> &mut Local<K, V> {
        self.local.get_or_insert_with(|| {
            Box::new(Local {
                gaps: SpanMap::default(),
                written: SortedList::default(),
                unsorted: Vec::new(),
                overlays: Vec::new(),
            })
        })
    }

    /// Notes that the cell at `position` was written or rolled back, for later scans to find.
    #[inline(always)]
    pub(super) fn note_write(&mut self, position: Position) {
        if self.has_scanned {
            self.push_write(position);
        }
    }

    #[inline(never)]
    fn push_write(&mut self, position: Position) {
        self.writes += 1;
        let local = self.local();
        buffers::push_distinct(&mut local.unsorted, position);
        (local.overlays.iter_mut())
            .for_each(|each| buffers::push_distinct(&mut each.unseen, position));
    }

    pub(super) fn overlay(&mut self, index: TableId) -> Option<&mut Overlay> {
        (self.local.as_mut()?.overlays.iter_mut()).find(|overlay| overlay.index == index)
    }

    /// Starts an overlay that has seen none of the writes in `accesses`.
    pub(super) fn add_overlay(
        &mut self,
        index: TableId,
        accesses: &Accesses<Rows<K, V>>,
        entries: Box<dyn Any + Send + Sync>,
    ) {
        self.start_noting_writes(accesses);
        let unseen = accesses.written().collect();
        self.local().overlays.push(Overlay {
            index,
            unseen,
            entries,
        });
    }

    /// The first call collects all the writes so far from `accesses`.
    #[inline]
    fn start_noting_writes(&mut self, accesses: &Accesses<Rows<K, V>>) {
        if !self.has_scanned {
            self.has_scanned = true;
            accesses
                .written()
                .for_each(|at| self.local().unsorted.push(at));
        }
    }

    /// Brings the sorted set of writes up to date.
    pub(super) fn sort_writes(&mut self, accesses: &Accesses<Rows<K, V>>) {
        self.start_noting_writes(accesses);
        let Some(local) = &mut self.local else { return };
        while let Some(&position) = local.unsorted.last() {
            let cell = accesses.cell(position);
            let place = local
                .written
                .partition_point(|other| other.name.key <= cell.name.key);
            if (local.written.before(place).next()).is_none_or(|other| !Arc::ptr_eq(other, cell)) {
                local.written.insert(place, Arc::clone(cell));
            }
            local.unsorted.pop();
        }
    }

    /// True if the sorted set has a cell. Writes since the last [`Self::sort_writes`] do not count.
    #[inline]
    pub(super) fn has_writes(&self) -> bool {
        (self.local.as_ref()).is_some_and(|local| !local.written.is_empty())
    }

    /// Visits the cells that the transaction has written in `span`, going in `direction`, until
    /// `visit` breaks.
    #[inline]
    pub(super) fn visit_writes(
        &self,
        span: &Span<K>,
        direction: Direction,
        visit: impl FnMut(&Arc<KeyCell<K, V>>) -> ControlFlow<()>,
    ) {
        let Some(Local { written, .. }) = self.local.as_deref() else {
            return;
        };
        let place = written.partition_point(|cell| !span.entry(direction).is_below(&cell.name.key));
        let is_inside = |cell: &&Arc<KeyCell<K, V>>| span.contains(&cell.name.key);
        let _ = match direction {
            Direction::Forward => written
                .after(place)
                .take_while(is_inside)
                .try_for_each(visit),
            Direction::Backward => written
                .before(place)
                .take_while(is_inside)
                .try_for_each(visit),
        };
    }

    /// Notes that a scan has found `cell` absent, so that later scans need not visit the
    /// transaction's own delete of it.
    pub(super) fn note_absent(&mut self, cell: &Arc<KeyCell<K, V>>) {
        let Some(local) = &mut self.local else { return };
        let place = local
            .written
            .partition_point(|other| other.name.key <= cell.name.key);
        if (local.written.before(place).next()).is_some_and(|other| Arc::ptr_eq(other, cell)) {
            local.written.remove_before(place);
        }
    }

    pub(super) fn gaps(&self) -> Option<&SpanMap<K, ()>> {
        Some(&self.local.as_ref()?.gaps)
    }

    pub(super) fn add_gap(&mut self, gap: Span<K>) {
        self.local().gaps.join(gap);
    }

    /// Unregisters the transaction's ranges, and calls `add` on each stretch that they have read. A
    /// range is split around the keys that it [passed without reading](super::unread).
    pub(super) fn release_passed(
        &mut self,
        all: &Ranges<K>,
        record: &Record,
        accesses: &Accesses<Rows<K, V>>,
        mut add: impl FnMut(Span<K>),
    ) {
        let mut unread = None;
        self.ranges.release_stamping(all, |mut rest| {
            // Sorting calls the user's `Ord`, so it is done in here, after a read has been taken
            // out. A panic then costs only that read, and the release that is repeated after it
            // still makes progress.
            let unread: &Vec<&K> = unread.get_or_insert_with(|| {
                let cells = accesses.listed_cells();
                let excluded =
                    cells.filter(|cell| record.excludes_from_ranges(cell.name.address()));
                let mut keys = Vec::from_iter(excluded.map(|cell| &cell.name.key));
                keys.sort_unstable();
                keys
            });
            let [first, end] = [&rest.start, &rest.end]
                .map(|cut| unread.partition_point(|key| !cut.is_below(key)));
            for key in &unread[first..end] {
                let start = mem::replace(&mut rest.start, Cut::past(*key, Direction::Forward));
                let before = Span {
                    start,
                    end: Cut::past(*key, Direction::Backward),
                };
                (!before.is_empty()).then(|| add(before));
            }
            (!rest.is_empty()).then(|| add(rest));
        });
    }

    /// Unregisters the transaction's ranges, and forgets its gaps and writes.
    #[inline]
    pub(super) fn release(&mut self, all: &Ranges<K>) {
        self.ranges.release(all);
        if self.has_scanned {
            self.clear_local();
        }
    }

    /// Drops the keys one at a time. If a whole set were dropped, a second panicking `Drop` would
    /// run while the first unwinds, and end the process.
    #[inline(never)]
    fn clear_local(&mut self) {
        if let Some(local) = &mut self.local {
            while local.gaps.pop().is_some() || local.written.pop().is_some() {}
            buffers::drop_each(&mut local.overlays);
            local.unsorted.clear();
            buffers::trim(&mut local.unsorted);
        }
        self.has_scanned = false;
    }
}

//! Keeping replaced versions for the snapshots that see them, and dropping them afterwards.

use std::any::Any;
use std::collections::BTreeMap;
use std::mem;
use std::ops::Range;
use std::sync::{Arc, Weak};

use super::cell::Cell;
use super::data::Data;
use super::history::VersionKeeper;
use super::kept::{KeptVersion, KeptVersions};
use super::table::TableState;
use super::table_id::{TableId, TableOf};
use crate::buffers::drop_each;
use crate::precedence::{Clock, Core, Departure, Epoch, Record};
use crate::raw::prefetch_weak;
use crate::tuning::PREFETCH_STEPS;

/// The versions that are kept for one snapshot, by table.
#[derive(Default)]
pub(super) struct Kept(BTreeMap<TableId, Box<dyn AnyKept>>);

/// The versions of one table that are kept for one snapshot.
struct KeptIn<D: Data> {
    table: Arc<TableState<D>>,
    versions: KeptVersions<Cell<D>>,
    /// Once the snapshot has closed, the versions that have yet to be reconsidered. This and
    /// `garbage` are kept here, so that the work can go on after a panic.
    due: Vec<KeptVersion<Cell<D>>>,
    garbage: Vec<D::Content>,
}

/// A [`KeptIn`] of any kind.
trait AnyKept: Any + Send + Sync {
    fn note_dropped(&mut self);

    /// Called as the snapshot closes. Leaves to the next `older` one the versions that it sees too,
    /// and makes the rest due.
    fn pass_on(&mut self, older: Option<(Epoch, &mut Kept)>);

    /// Drops each version that is due, unless another snapshot sees it.
    fn reconsider(&mut self, core: &Core);
}

impl Kept {
    #[inline]
    fn in_table<D: Data>(&mut self, table: &Arc<TableState<D>>) -> &mut KeptVersions<Cell<D>> {
        let kept: &mut dyn Any = &mut **self.0.entry(table.id).or_insert_with(|| {
            let (table, (versions, due, garbage)) = (Arc::clone(table), Default::default());
            Box::new(KeptIn {
                table,
                versions,
                due,
                garbage,
            })
        });
        let kept: &mut KeptIn<D> = kept.downcast_mut().expect("a table has one kind of cell");
        &mut kept.versions
    }

    /// Closes the snapshot of `record`, and drops the versions that no other snapshot sees. Those
    /// still to be visited wait in `self`, so that a second call can go on after a panic.
    #[cold]
    pub(super) fn close_snapshot(&mut self, core: &Core, record: &Record) {
        if let Some(snapshot) = record.snapshot() {
            let mut closed = core
                .snapshots
                .close(snapshot, |mut closed: Self, mut older| {
                    for kept in closed.0.values_mut() {
                        kept.pass_on(
                            older
                                .as_mut()
                                .map(|(epoch, theirs)| (*epoch, &mut **theirs)),
                        );
                    }
                    closed
                });
            self.0.append(&mut closed.0);
        }
        while let Some(mut kept) = self.0.first_entry() {
            kept.get_mut().reconsider(core);
            kept.remove();
        }
    }
}

impl<D: Data> AnyKept for KeptIn<D> {
    fn note_dropped(&mut self) {
        self.versions.note_dropped();
    }

    fn pass_on(&mut self, older: Option<(Epoch, &mut Kept)>) {
        let older = older.map(|(epoch, theirs)| (epoch, theirs.in_table(&self.table)));
        self.due = mem::take(&mut self.versions).pass_on(older);
    }

    fn reconsider(&mut self, core: &Core) {
        let (table, mut freed) = (&self.table, Vec::new());
        while let Some(KeptVersion { cell, written }) = self.due.pop() {
            let Some(cell) = cell.upgrade() else { continue };
            table.update_cell(core, &cell, |chain| {
                let keeper = table.keeper(core, &cell);
                freed.extend(chain.reconsider(written, &keeper, &mut self.garbage));
            });
            // Prefetch only after the popped version is dealt with. Prefetching may drop the last
            // reference to a cell, and a panic there must not lose that version.
            prefetch_ahead(&self.due);
            table.spare.give_back_batch(&mut freed);
        }
        table.spare.give_back(&mut freed);
        drop_each(&mut self.garbage);
    }
}

/// The [`VersionKeeper`] for one cell. It adds each version that has to be kept to the list of the
/// newest snapshot that sees it.
pub(super) struct CellKeeper<'a, D: Data> {
    core: &'a Core,
    table: &'a Arc<TableState<D>>,
    cell: &'a Arc<Cell<D>>,
}

impl<D: Data> VersionKeeper for CellKeeper<'_, D> {
    #[inline]
    fn clock(&self) -> &Clock {
        &self.core.clock
    }

    #[inline]
    fn epoch_of(&self, commit: Departure) -> Epoch {
        self.core.snapshots.epoch_of(commit)
    }

    fn keep(&self, span: Range<Epoch>) -> bool {
        let written = span.start;
        (self.table).with_kept_versions(self.core, span, |kept| kept.add(self.cell, written))
    }

    fn dropped_early(&self, span: Range<Epoch>) {
        TableOf::<D>::new(self.table.id).note_dropped(self.core, span);
    }
}

impl<D: Data> TableState<D> {
    pub(super) fn keeper<'a>(
        self: &'a Arc<Self>,
        core: &'a Core,
        cell: &'a Arc<Cell<D>>,
    ) -> CellKeeper<'a, D> {
        let table = self;
        CellKeeper { core, table, cell }
    }

    /// Calls `change` on the kept versions of the newest open snapshot in `span`. Returns false if
    /// no snapshot in `span` is open.
    #[inline]
    pub(super) fn with_kept_versions(
        self: &Arc<Self>,
        core: &Core,
        span: Range<Epoch>,
        change: impl FnOnce(&mut KeptVersions<Cell<D>>),
    ) -> bool {
        (core.snapshots).keep(span, |kept: &mut Kept| change(kept.in_table(self)))
    }
}

impl<D> TableOf<D> {
    /// Notes that a version that was kept for a snapshot has gone before the snapshot closed.
    pub(crate) fn note_dropped(self, core: &Core, span: Range<Epoch>) {
        core.snapshots.keep(span, |Kept(by_table): &mut Kept| {
            if let Some(kept) = by_table.get_mut(&self.0) {
                kept.note_dropped();
            }
        });
    }
}

/// Prefetches in two stages: the cell that will be popped in `2 * PREFETCH_STEPS` steps, and the
/// history of the one that is half as far off, whose cell has arrived by now.
fn prefetch_ahead<D: Data>(kept: &[KeptVersion<Cell<D>>]) {
    let ahead = |steps| Some(&kept.get(kept.len().checked_sub(steps)?)?.cell);
    ahead(2 * PREFETCH_STEPS)
        .into_iter()
        .for_each(prefetch_weak);
    if let Some(cell) = ahead(PREFETCH_STEPS).and_then(Weak::upgrade) {
        cell.chain.prefetch_history();
    }
}

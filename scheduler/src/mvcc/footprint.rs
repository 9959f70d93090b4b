//! What one transaction has touched: a typed [`Part`] for each table.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use smallvec::SmallVec;

use super::any_part::{AnyPart, Retained};
use super::data::Data;
use super::keeping::Kept;
use super::part::Part;
use super::shown::ShownWrite;
use super::state::Mvcc;
use super::table::Derived;
use super::table_id::{TableId, TableOf};
use super::undo::{Mark, MarkChange};
use crate::precedence::{Added, Core, Phase, Record, Stamp};
use crate::raw::TypedBox;
use crate::tuning::KEPT_PARTS;

pub(super) struct Slot {
    pub(super) table: TableId,
    pub(super) is_derived: bool,
    pub(super) part: TypedBox<dyn AnyPart>,
}

impl Slot {
    fn new(part: Box<dyn AnyPart>) -> Self {
        Self {
            table: part.table(),
            is_derived: part.is_derived(),
            part: TypedBox::new(part),
        }
    }
}

/// Makes an empty part in the table of this id.
type NewPart = fn(&Mvcc, TableId) -> Box<dyn AnyPart>;

impl Mvcc {
    /// Adds a table for the entries of the secondary index `index_name`.
    pub(crate) fn add_derived_table<D: Data>(
        &self,
        name: Arc<str>,
        index: D::Index,
        index_name: Arc<str>,
    ) -> TableOf<D> {
        let new_part: NewPart =
            |protocol, table| Box::new(Part::<D>::new(protocol.table(TableOf::new(table))));
        let derived = Derived {
            index_name,
            new_part: Box::new(new_part),
        };
        TableOf::new(self.push_table::<D>(Some(name), index, Some(derived)))
    }

    fn new_derived_part(&self, table: TableId) -> Box<dyn AnyPart> {
        let state = self.any_table(table);
        let new_part = state
            .derived()
            .and_then(|it| it.new_part.downcast_ref::<NewPart>());
        new_part.expect("a follower writes to a derived table")(self, table)
    }
}

#[derive(Default)]
pub(crate) struct Footprint {
    /// The first `in_use` are this transaction's. The rest are empty, and are kept for their
    /// buffers.
    slots: Vec<Slot>,
    in_use: usize,
    /// Each table's index in `slots`, by its id. A table with no slot has [`NO_SLOT`], or no entry.
    places: Vec<u32>,
    /// What a retained transaction has in place of slots, until it is released.
    retained: Box<[Retained]>,
    /// The points that the writes can be rolled back to. Every part in use has the same.
    marks: BTreeSet<Mark>,
    last_mark: Mark,
    /// The versions that a closing snapshot has yet to reconsider.
    closing: Kept,
    /// The bytes owned by the values that the commit replaced. They count against the retention
    /// limit while the commit is retained.
    pub(super) replaced_bytes: usize,
}

const NO_SLOT: u32 = u32::MAX;

impl Footprint {
    /// The transaction's part in `table`, which is empty at first.
    #[inline(always)]
    pub(crate) fn part<D: Data>(&mut self, protocol: &Mvcc, table: TableOf<D>) -> &mut Part<D> {
        let place = match self.slots.first() {
            Some(first) if first.table == table.0 && self.in_use > 0 => 0,
            _ => self.place_of(protocol, table),
        };
        (self.slots[place].part.downcast_mut()).expect("a table has one kind of cell")
    }

    #[inline(never)]
    fn place_of<D: Data>(&mut self, protocol: &Mvcc, table: TableOf<D>) -> usize {
        self.place_in_use(table.0).unwrap_or_else(|| {
            self.start_using(table.0, &|| Box::new(Part::new(protocol.table(table))))
        })
    }

    #[inline(always)]
    fn place_in_use(&self, table: TableId) -> Option<usize> {
        let place = *self.places.get(table.0)? as usize;
        (place < self.in_use).then_some(place)
    }

    /// Starts a part in each table to which a follower will write. A commit does this before it
    /// latches anything. Returns whether there is such a table.
    pub(super) fn start_derived_parts(&mut self, protocol: &Mvcc) -> bool {
        let mut tables = SmallVec::new();
        (self.slots().iter_mut()).for_each(|slot| slot.part.list_derived_tables(&mut tables));
        for &table in &tables {
            if self.place_in_use(table).is_none() {
                self.start_using(table, &|| protocol.new_derived_part(table));
            }
        }
        !tables.is_empty()
    }

    /// Takes back the derived writes of a try at a commit that did not reach the commit point.
    pub(super) fn unstage_derived(&mut self) {
        let derived = self.slots().iter_mut().filter(|slot| slot.is_derived);
        derived.for_each(|slot| slot.part.unstage_all());
    }

    /// The tables in which the transaction has a part.
    pub(crate) fn tables(&self) -> impl Iterator<Item = TableId> {
        self.slots[..self.in_use].iter().map(|slot| slot.table)
    }

    /// Moves the table's slot among those in use, and returns its index. If the table has no slot,
    /// `new_part` fills one.
    #[inline(never)]
    fn start_using(&mut self, table: TableId, new_part: &dyn Fn() -> Box<dyn AnyPart>) -> usize {
        if self.places.len() <= table.0 {
            self.places.resize(table.0 + 1, NO_SLOT);
        }
        if self.places[table.0] == NO_SLOT {
            let slot = Slot::new(new_part());
            self.places[table.0] = self.slots.len() as u32;
            self.slots.push(slot);
        }
        let (from, to) = (self.places[table.0] as usize, self.in_use);
        self.places.swap(table.0, self.slots[to].table.0);
        self.slots.swap(from, to);
        self.in_use += 1;
        for &mark in &self.marks {
            self.slots[to].part.change_marks(MarkChange::Add(mark));
        }
        to
    }

    #[inline(always)]
    pub(super) fn slots(&mut self) -> &mut [Slot] {
        &mut self.slots[..self.in_use]
    }

    pub(super) fn parts(&self) -> impl Iterator<Item = &dyn AnyPart> {
        self.slots[..self.in_use].iter().map(|slot| &*slot.part)
    }

    /// True if the transaction has read a committed version of any cell.
    pub(crate) fn has_read(&self) -> bool {
        self.parts().any(AnyPart::has_read)
    }

    pub(crate) fn has_written(&self) -> bool {
        self.parts().any(AnyPart::has_written)
    }

    pub(crate) fn has_deferred(&self) -> bool {
        self.parts().any(AnyPart::has_deferred)
    }

    /// The buffered writes, apart from deferred merges. Returns `None` if the commit has yet to
    /// [give a name](super::CellKind::give_name) to one of them.
    pub(crate) fn unmerged_writes(&self) -> Option<Vec<ShownWrite<'_>>> {
        let mut shown = Vec::new();
        let are_final = self.parts().all(|part| part.show_writes(&mut shown));
        are_final.then_some(shown)
    }

    /// Makes a point that the writes can be rolled back to.
    pub(crate) fn mark(&mut self) -> Mark {
        self.last_mark = self.last_mark.next();
        self.change_marks(MarkChange::Add(self.last_mark));
        self.last_mark
    }

    pub(crate) fn has_mark(&self, mark: Mark) -> bool {
        self.marks.contains(&mark)
    }

    /// Makes `change` in every part. No value is dropped until all have changed, so a `Drop` that
    /// panics cannot leave a rollback half done.
    pub(crate) fn change_marks(&mut self, change: MarkChange) {
        match change {
            MarkChange::Add(mark) => _ = self.marks.insert(mark),
            MarkChange::Forget(mark) => _ = self.marks.remove(&mark),
            MarkChange::ForgetFrom(mark) => _ = self.marks.split_off(&mark),
            MarkChange::RollBackTo(mark) => _ = self.marks.split_off(&mark.next()),
        }
        (self.slots().iter_mut()).for_each(|slot| slot.part.change_marks(change));
        (self.slots().iter_mut()).for_each(|slot| slot.part.drop_discarded());
    }

    /// See [`Releasing::take_retained`](crate::retention::Releasing::take_retained).
    pub(super) fn take_retained(&mut self) -> (Self, usize) {
        let mut bytes = self.replaced_bytes;
        let parts = self.slots().iter_mut().map(|slot| {
            let (part, of_part) = slot.part.take_retained();
            bytes = bytes.saturating_add(of_part + size_of::<Retained>());
            part
        });
        let retained = Self {
            retained: parts.collect(),
            ..Self::default()
        };
        (retained, bytes)
    }

    /// See [`Releasing::release`](crate::retention::Releasing::release).
    #[inline(always)]
    pub(super) fn release(&mut self, core: &Core, record: &Arc<Record>, stamp: Stamp) -> Added {
        if record.phase() == Phase::Snapshot {
            self.closing.close_snapshot(core, record);
        }
        match (&mut self.slots[..], self.marks.is_empty()) {
            // An only part stays in use, so that a store's next transaction need not start it.
            ([only], true) => only.part.release(core, record, stamp),
            _ => self.release_all(core, record, stamp),
        }
    }

    #[inline(never)]
    fn release_all(&mut self, core: &Core, record: &Arc<Record>, stamp: Stamp) -> Added {
        self.marks.clear();
        for restore in mem::take(&mut self.retained) {
            self.slots.push(Slot::new(restore()));
            self.in_use += 1;
        }
        let mut added = Added::Kept;
        while let Some(last) = self.slots().last_mut() {
            added = added.max(last.part.release(core, record, stamp));
            self.in_use -= 1;
        }
        if self.slots.len() > KEPT_PARTS {
            (self.slots, self.places) = Default::default();
        }
        added
    }
}

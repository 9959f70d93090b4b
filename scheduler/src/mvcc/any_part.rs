//! What the steps of a whole transaction need from its part in a table of any kind.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use super::data::Data;
use super::latched_writes::LatchedWrites;
use super::part::Part;
use super::shown::ShownWrite;
use super::state::Mvcc;
use super::table::Qualified;
use super::table_id::TableId;
use super::undo::MarkChange;
use crate::cycle::key_text;
use crate::precedence::{Added, Core, Departure, Record, Stamp};
use crate::progress::TouchedKeys;

/// The rest of a commit: its writes to other tables, and its hook. It sets its argument if it
/// passes the commit point.
pub(super) type Rest<'a> = &'a mut dyn FnMut(&mut Option<Departure>);

/// What a retained transaction keeps of a part, which is much smaller than the part. Calling it
/// makes a part again, to be released.
pub(super) type Retained = Box<dyn FnOnce() -> Box<dyn AnyPart> + Send + Sync>;

/// A [`Part`] whose kind of cell the caller does not know. A transaction makes one call through
/// this trait for each table and step, and none for each cell.
pub(super) trait AnyPart: Any + Send + Sync {
    fn table(&self) -> TableId;

    /// True if the table's writes are [derived](super::followers) from another's.
    fn is_derived(&self) -> bool;

    /// Learns of the table's followers, and adds to `tables` those that the commit will write to.
    fn list_derived_tables(&mut self, tables: &mut SmallVec<[TableId; 4]>);

    /// Takes back every write and merge.
    fn unstage_all(&mut self);

    /// The name of a range of the transaction's that another has written into, if there is one.
    fn range_written_into(&self) -> Option<String>;

    /// How many cells the transaction has touched.
    fn keys(&self) -> usize;

    fn add_touched(&self, touched: &mut TouchedKeys);

    fn has_read(&self) -> bool;

    fn has_written(&self) -> bool;

    fn has_deferred(&self) -> bool;

    /// Adds the staged values to `shown`. Returns false if the commit has yet to name one.
    fn show_writes<'a>(&'a self, shown: &mut Vec<ShownWrite<'a>>) -> bool;

    /// Runs none of the user's code. The values that it discards wait for
    /// [`Self::drop_discarded`].
    fn change_marks(&mut self, change: MarkChange);

    fn drop_discarded(&mut self);

    /// Notes that an attempt's commit has paused for another transaction's read.
    fn note_pause(&mut self, has_collided: bool);

    /// Latches the written cells if they need no edge and no wait, passes the commit point, and
    /// installs the writes. `departure` is set if that succeeds. If the transaction has a `rest`,
    /// calling that is what passes the commit point.
    fn commit_uncontended(
        &mut self,
        core: &Core,
        me: &Arc<Record>,
        rest: Option<Rest<'_>>,
        departure: &mut Option<Departure>,
    );

    /// Latches the written cells, or returns a reader to pause for if `may_pause` is set.
    fn latch_writes<'a>(
        &'a mut self,
        protocol: &Mvcc,
        me: &Record,
        may_pause: bool,
    ) -> Result<Box<dyn LatchedWrites + 'a>, Arc<Record>>;

    fn note_retained(&mut self, core: &Core);

    /// Moves out what a retained transaction has to keep, with its size in bytes.
    fn take_retained(&mut self) -> (Retained, usize);

    fn release(&mut self, core: &Core, record: &Arc<Record>, stamp: Stamp) -> Added;
}

impl<D: Data> AnyPart for Part<D> {
    fn table(&self) -> TableId {
        self.table.id
    }

    fn is_derived(&self) -> bool {
        self.table.derived.is_some()
    }

    fn list_derived_tables(&mut self, tables: &mut SmallVec<[TableId; 4]>) {
        self.followers.refresh(&self.table.followers);
        if !self.followers.list.is_empty() && self.has_written() {
            tables.extend((self.followers.list.iter()).filter_map(|each| each.derived_table()));
        }
    }

    fn unstage_all(&mut self) {
        self.accesses.unstage_all();
    }

    fn range_written_into(&self) -> Option<String> {
        let (table, mut text) = (self.table.name.as_deref(), None);
        D::name_written_into(&self.scans, &mut |name| {
            text = Some(key_text(&Qualified { table, name }));
        });
        text
    }

    fn keys(&self) -> usize {
        self.accesses.len()
    }

    fn add_touched(&self, touched: &mut TouchedKeys) {
        self.accesses.add_touched(touched);
    }

    fn has_read(&self) -> bool {
        self.accesses.has_read()
    }

    fn has_written(&self) -> bool {
        self.accesses.written().next().is_some()
    }

    fn has_deferred(&self) -> bool {
        self.accesses.has_deferred()
    }

    fn show_writes<'a>(&'a self, shown: &mut Vec<ShownWrite<'a>>) -> bool {
        let (table, accesses) = (self.table.name.as_deref(), &self.accesses);
        let mut staged = (accesses.written()).filter_map(|at| Some((at, accesses.staged(at)?)));
        staged.all(|(position, new)| {
            let (cell, given) = (accesses.cell(position), accesses.given_name(position));
            shown.extend(table.and_then(|table| D::show(table, &cell.name, None, new)));
            D::has_cells_name(given, cell.chain.lock().newest())
        })
    }

    fn change_marks(&mut self, change: MarkChange) {
        (self.accesses).change_marks(change, |position| D::note_write(&mut self.scans, position));
    }

    fn drop_discarded(&mut self) {
        self.accesses.drop_discarded();
    }

    fn note_pause(&mut self, has_collided: bool) {
        D::note_conflict(&mut self.shortcuts);
        if has_collided {
            self.read_pauses.note_collision();
        }
    }

    fn commit_uncontended(
        &mut self,
        core: &Core,
        me: &Arc<Record>,
        rest: Option<Rest<'_>>,
        departure: &mut Option<Departure>,
    ) {
        let commit = || {
            match rest {
                Some(commit_rest) => commit_rest(departure),
                None => *departure = core.commit_uncontended(me),
            }
            *departure
        };
        match core.stamp_of(me) {
            _ if self.accesses.has_deferred() => None,
            Stamp::NONE => self.commit_lone(core, me, commit),
            _ => self.commit_in_era(core, me, commit),
        };
    }

    fn latch_writes<'a>(
        &'a mut self,
        protocol: &Mvcc,
        me: &Record,
        may_pause: bool,
    ) -> Result<Box<dyn LatchedWrites + 'a>, Arc<Record>> {
        self.latch_all(&protocol.core, me, may_pause)
    }

    fn note_retained(&mut self, core: &Core) {
        self.prepare_to_be_retained(core);
    }

    fn take_retained(&mut self) -> (Retained, usize) {
        let (restore, bytes) = self.split_off_retained();
        (Box::new(move || Box::new(restore())), bytes)
    }

    fn release(&mut self, core: &Core, record: &Arc<Record>, stamp: Stamp) -> Added {
        self.release_cells(core, record, stamp)
    }
}

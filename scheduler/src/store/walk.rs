//! Stepping through a range of a table: the state of a scan or a cursor.
//!
//! A walk fetches a [`Batch`] of cells, and then *passes* them one at a time: it extends its
//! registered range over the cell's key, and reads the cell. Only what it has passed counts as
//! read, so a scan that stops early does not conflict with writes further on.

use std::fmt;
use std::sync::Arc;

use super::access::{read_passed, read_passed_as_of, read_scanned};
use super::batch::{Batch, Outlook};
use super::key_cell::{KeyCell, Rows};
use crate::mvcc::{Age, Caller, Mvcc, TableOf, snapshot_of};
use crate::precedence::{Phase, Snapshot, Tick};
use crate::ranges::{Covered, Cut, Direction, Leg, RangeRead, ReadStage, Span};
use crate::tuning::SHORTEST_GAP;
use crate::txn::Txn;
use crate::{Error, Key, Value};

pub(crate) struct Walk<K: Key, V: Value> {
    table: TableOf<Rows<K, V>>,
    batch: Batch<K, V>,
    /// Registered at the first step, unless the transaction reads a snapshot.
    read: Option<Arc<RangeRead<K>>>,
    /// How many of the batch's cells `read` has passed. That is one more than the batch has done
    /// while a cell is being read, and after the user's code has panicked on it.
    passed: usize,
    /// The transaction's snapshot, once it is known to have become one.
    snapshot: Option<Snapshot>,
    /// True if the range was empty from the start.
    is_empty: bool,
    /// True after the end of the range, or an error.
    is_finished: bool,
}

impl<K: Key, V: Value> Walk<K, V> {
    pub(crate) fn new(txn: &mut Txn<Mvcc>, table: TableOf<Rows<K, V>>, span: Span<K>) -> Self {
        let Caller {
            protocol,
            record,
            part,
            ..
        } = txn.caller(table);
        if record.phase() == Phase::ReadOnly {
            // Become a snapshot now if possible, because a snapshot need not register a range.
            protocol.core.try_detach(record);
        }
        part.table.index.prepare_to_scan(&protocol.core.clock);
        Self {
            table,
            is_empty: span.is_empty(),
            batch: Batch::new(span),
            read: None,
            passed: 0,
            snapshot: None,
            is_finished: false,
        }
    }

    /// The cell of the row that [`Self::next`] has just returned.
    pub(super) fn last_cell(&self) -> Option<&Arc<KeyCell<K, V>>> {
        self.batch.cell(self.batch.done.checked_sub(1)?)
    }

    /// Steps to the next row in `direction`, and returns what `look` makes of it under the cell's
    /// latch. `look` is shown only a row that the transaction may see. Returns `None` at the end of
    /// the range, and after the first error.
    #[inline(always)]
    pub(crate) fn next<T>(
        &mut self,
        txn: &mut Txn<Mvcc>,
        direction: Direction,
        mut look: impl FnMut(&K, &V) -> T,
    ) -> Option<Result<T, Error>> {
        // The fast path, for a cell of the batch that has a row and needs no edge.
        let caller = &mut txn.caller(self.table);
        if let Some(cell) = self.batch.next(self.outlook(caller, direction)) {
            let row = match self.snapshot {
                Some(snapshot) => read_passed_as_of(cell, snapshot, &mut look),
                None if !caller.may_wait_to_read()
                    && pass(caller, self.read.as_ref(), &self.batch, &mut self.passed) =>
                {
                    read_passed(caller, cell, &mut look)
                }
                None => None,
            };
            if let Some(row) = row {
                self.batch.advance();
                return Some(Ok(row));
            }
        }
        self.step(txn, direction, &mut look)
    }

    #[inline(always)]
    fn outlook(&self, caller: &Caller<'_, Rows<K, V>>, direction: Direction) -> Outlook {
        Outlook {
            direction,
            writes: caller.part.scans.writes,
            snapshot: self.snapshot,
        }
    }

    /// The general path of [`Self::next`], which runs as one call of the transaction.
    #[inline(never)]
    fn step<T>(
        &mut self,
        txn: &mut Txn<Mvcc>,
        direction: Direction,
        look: &mut impl FnMut(&K, &V) -> T,
    ) -> Option<Result<T, Error>> {
        if self.is_finished {
            return None;
        }
        let mut row = None;
        let outcome = txn.step(|protocol, workspace| {
            let caller = &mut workspace.caller(protocol, self.table);
            self.find_row(caller, direction, &mut |key, value| {
                row = Some(look(key, value))
            })
        });
        if outcome.is_err() || row.is_none() {
            // Letting go of the leaf spares its next writer a copy.
            (self.is_finished, self.batch.leg) = (true, None);
        }
        outcome.map(|()| row).transpose()
    }

    /// Passes and reads cells until one has a row to show `look`, or the range ends. If
    /// [`SHORTEST_GAP`] or more were absent, that stretch is remembered as a [gap](super::scans).
    fn find_row(
        &mut self,
        caller: &mut Caller<'_, Rows<K, V>>,
        direction: Direction,
        look: &mut dyn FnMut(&K, &V),
    ) -> Result<(), Error> {
        let (mut gap_from, mut absent) = (None, 0);
        let found = loop {
            let has_next = self.pass_next(caller, direction);
            let Some(cell) = self.batch.cell(self.batch.done).filter(|_| has_next) else {
                break None;
            };
            if read_scanned(caller, cell, &mut self.snapshot, look)? {
                break Some(cell);
            }
            if caller.record.is_evicted() {
                return Ok(());
            }
            absent += 1;
            gap_from.get_or_insert_with(|| self.batch.position(direction));
            caller.part.scans.note_absent(cell);
            self.batch.advance();
        };
        if let Some(from) = gap_from.filter(|_| absent >= SHORTEST_GAP) {
            let to = match found {
                Some(cell) => Cut::past(&cell.name.key, direction.reversed()),
                None => self.batch.rest.exit(direction).clone(),
            };
            caller.part.scans.add_gap(Span::along(direction, from, to));
        }
        if found.is_some() {
            self.batch.advance();
        }
        Ok(())
    }

    /// Passes the next cell and returns true, or passes the rest of the range and returns false.
    /// Either way the keys up to there now count as read, so a write among them will find this
    /// scan.
    fn pass_next(&mut self, caller: &mut Caller<'_, Rows<K, V>>, direction: Direction) -> bool {
        // A wait for an earlier priority's write comes before the cell is passed. Otherwise that
        // write would find this scan, and get the very edge that the wait is to avoid.
        let mut awaited = None;
        while !self.is_empty {
            if let Some(has_next) = self.try_pass_next(caller, direction, awaited) {
                return has_next;
            }
            if let Some(cell) = self.batch.cell(self.batch.done) {
                caller.wait_to_read(cell);
                awaited = Some(cell.name.address());
            }
        }
        false
    }

    /// Like [`Self::pass_next`], but returns `None` and passes nothing if the read of the next cell
    /// may have to wait, unless that is the cell at the address `awaited`.
    fn try_pass_next(
        &mut self,
        caller: &mut Caller<'_, Rows<K, V>>,
        direction: Direction,
        awaited: Option<usize>,
    ) -> Option<bool> {
        let may_wait = caller.may_wait_to_read();
        let is_snapshot = snapshot_of(caller.record, &mut self.snapshot).is_some();
        if !may_wait
            && self.batch.next(self.outlook(caller, direction)).is_some()
            && (is_snapshot || pass(caller, self.read.as_ref(), &self.batch, &mut self.passed))
        {
            return Some(true);
        }
        let (reader, part) = (caller.record, &mut *caller.part);
        if !is_snapshot && self.read.is_none() {
            let (all, span) = (&part.table.index.ranges, self.batch.rest.clone());
            self.read = Some((part.scans.ranges).register(all, reader, span, Covered::nothing()));
        }
        // While the read is latched no insert can make the leg stale, so the step below succeeds.
        let read = self.read.as_ref().filter(|_| !is_snapshot);
        let mut latched = read.map(|read| (read, read.covered.lock()));
        if read.is_some_and(|read| read.is_stale()) {
            self.batch.outlook = None;
        }
        while !self.batch.knows_next(self.outlook(caller, direction)) {
            self.batch.outlook = None;
            if let Some((read, covered)) = &mut latched {
                read.end_leg(covered);
            }
            let age = match self.snapshot {
                Some(snapshot) => Age::Settled(snapshot.epoch),
                None => Age::Unsettled(Tick::at_begin_of(reader.id())),
            };
            let (outlook, part) = (self.outlook(caller, direction), &mut *caller.part);
            part.scans.sort_writes(&part.accesses);
            (self.batch).fetch(&part.table.index.for_scans, &part.scans, outlook, age);
            self.passed = 0;
            if let Some((_, covered)) = &mut latched {
                covered.leg = self.batch.leg.as_ref().map(Leg::share);
            }
            // If the transaction has become a snapshot during the fetch, it may need tombstones
            // that were left out. Its outlook then differs, and the loop fetches again.
            if self.snapshot.is_none() && reader.is_declared_read_only() {
                self.snapshot = reader.snapshot();
            }
        }
        let next = self.batch.cell(self.batch.done);
        if may_wait && next.is_some_and(|cell| Some(cell.name.address()) != awaited) {
            return None;
        }
        match &mut latched {
            Some(_) if next.is_some() => _ = pass(caller, read, &self.batch, &mut self.passed),
            Some((_, covered)) => (covered.unread, covered.leg) = (Span::NONE, None),
            None => {}
        }
        Some(next.is_some())
    }

    /// Marks the walk's registered read as finished, so that it can be cut down to what it has
    /// passed. Returns false if there was none.
    fn end(&mut self) -> bool {
        let Some(read) = self.read.take() else {
            return false;
        };
        let mut covered = read.covered.lock();
        covered.stage = ReadStage::Done;
        // Ending the leg lets go of its leaf, which is optional. It compares and clones keys, so it
        // is skipped during a panic: a second one would end the process.
        let leg = (!std::thread::panicking()).then(|| read.end_leg(&mut covered));
        drop(covered);
        drop(leg);
        true
    }

    /// Ends the walk of a scan that is being dropped.
    pub(crate) fn finish(&mut self, txn: &mut Txn<Mvcc>) {
        // Narrowing is optional, and runs the user's code too.
        if self.end() && !std::thread::panicking() {
            let part = txn.caller(self.table).part;
            (part.scans.ranges).narrow_if_crowded(&part.table.index.ranges);
        }
    }
}

/// Extends `read` over the batch's next cell, unless it has `passed` that already. Returns false if
/// the batch is stale.
#[inline(always)]
fn pass<K: Key, V: Value>(
    caller: &Caller<'_, Rows<K, V>>,
    read: Option<&Arc<RangeRead<K>>>,
    batch: &Batch<K, V>,
    passed: &mut usize,
) -> bool {
    let Some(read) = read else { return false };
    if *passed == batch.done {
        if caller.part.scans.has_writes() {
            exclude_if_written(caller, read, batch);
        }
        *passed += usize::from(read.step(*passed));
    }
    *passed > batch.done
}

/// If the transaction has written the batch's next cell, the scan will return that write, which
/// depends on nobody. So the key does not count as read, unless an earlier scan has passed it.
#[inline(never)]
fn exclude_if_written<K: Key, V: Value>(
    caller: &Caller<'_, Rows<K, V>>,
    read: &Arc<RangeRead<K>>,
    batch: &Batch<K, V>,
) {
    let (accesses, own) = (&caller.part.accesses, &caller.part.scans.ranges);
    if let Some(cell) = batch.cell(batch.done)
        && (accesses.find(cell)).is_some_and(|at| accesses.staged(at).is_some())
        && !own.has_passed(&cell.name.key, read)
    {
        caller.record.exclude_from_ranges(cell.name.address());
    }
}

impl<K: Key, V: Value> Drop for Walk<K, V> {
    fn drop(&mut self) {
        self.end();
    }
}

/// Shows what the walk had yet to pass when it last fetched a batch.
impl<K: Key, V: Value> fmt::Debug for Walk<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.batch.rest.bounds().fmt(f)
    }
}

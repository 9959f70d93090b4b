//! Stepping through a range of a store: the state of a scan or a cursor.
//!
//! A walk fetches a batch of cells from the indexes, and then *passes* them one at a time: it
//! extends its registered range over the cell's key, and reads the cell. Only what it has passed
//! counts as read, so a scan that stops early does not conflict with writes further on.

use std::mem;
use std::sync::Arc;

use super::access::Scanned;
use super::index::Index;
use super::key_cell::KeyCell;
use super::scans::Scans;
use super::{StoreProtocol, access};
use crate::mvcc::{Age, read_declared, snapshot_of};
use crate::precedence::{Phase, Record, Snapshot, Tick};
use crate::ranges::{Covered, Cut, Direction, RangeRead, ReadStage, Span};
use crate::tuning::{SCAN_BATCHES, SHORTEST_GAP};
use crate::txn::Workspace;
use crate::{Error, Key, Value};

pub(super) struct Walk<K: Key, V: Value> {
    batch: Batch<K, V>,
    /// Registered at the first step, unless the transaction reads a snapshot.
    read: Option<Arc<RangeRead<K>>>,
    /// Each step copies its key into this cut, and swaps it with the one in `read`. The two keys'
    /// memory is thus reused from step to step.
    spare: Cut<K>,
    /// The transaction's snapshot, once it is known to have become one.
    snapshot: Option<Snapshot>,
    /// True from passing a cell until its row has been returned or found absent. If this is still
    /// set at the next step, the user's code panicked in between.
    is_on_row: bool,
    /// True once the walk has stepped back after such a panic. It may then come to keys that its
    /// range has passed already, and must not shrink the range back to them.
    has_stepped_back: bool,
    /// True if the range was empty from the start.
    is_empty: bool,
    /// True after the end of the range, or an error.
    is_finished: bool,
}

/// The next few cells of a walk, in the order in which it will pass them.
struct Batch<K: Key, V: Value> {
    /// The part of the range that had not been passed when `cells` were fetched.
    rest: Span<K>,
    direction: Direction,
    cells: Vec<Arc<KeyCell<K, V>>>,
    /// How many of `cells` have been passed.
    passed: usize,
    /// True if `rest` has no cells beyond `cells`.
    is_last: bool,
    /// The transaction's count of writes, and its snapshot, when `cells` were fetched. If either
    /// has changed, or this is `None`, the cells must be fetched again.
    as_of: Option<(u64, Option<Snapshot>)>,
    /// How many batches in a row have been used up. Batches grow with this, through
    /// [`SCAN_BATCHES`].
    streak: usize,
}

impl<K: Key, V: Value> Batch<K, V> {
    /// Where the walk is once it has passed `count` of `cells`.
    fn cut_after(&self, count: usize) -> Cut<K> {
        match self.cells[..count].last() {
            Some(cell) => Cut::past(&cell.name.key, self.direction),
            None => self.rest.entry(self.direction).clone(),
        }
    }

    /// True if the batch is still valid, and can tell what comes next in `direction`: a cell, or
    /// the end of the range.
    #[inline]
    fn has_next(&self, direction: Direction, as_of: (u64, Option<Snapshot>)) -> bool {
        (self.passed < self.cells.len() || self.is_last)
            && self.direction == direction
            && self.as_of == Some(as_of)
    }

    /// Replaces `cells` by the next ones in `direction`, merged from the scan index and the
    /// transaction's own writes. The reader's `age` decides which tombstones it needs.
    fn fetch(&mut self, index: &Index<K, V>, scans: &Scans<K, V>, direction: Direction, age: Age) {
        let is_used_up = self.passed > 0 && self.passed == self.cells.len();
        self.streak = if is_used_up { self.streak + 1 } else { 0 };
        if self.passed > 0 {
            *self.rest.entry_mut(self.direction) = self.cut_after(self.passed);
        }
        (self.passed, self.direction) = (0, direction);
        let (rest, cells) = (&self.rest, &mut self.cells);
        let most = SCAN_BATCHES[self.streak.min(SCAN_BATCHES.len() - 1)];
        cells.clear();
        let (entry, exit) = (rest.entry(direction), rest.exit(direction));
        let entry = scans
            .gaps()
            .map_or(entry, |gaps| gaps.skip(entry, direction));
        let cuts = match direction {
            Direction::Forward => (entry, exit),
            Direction::Backward => (exit, entry),
        };
        let is_in_order = index.for_scans.fetch(cuts, direction, (most, age), cells);
        let committed = cells.len();
        if scans.has_writes() && !rest.is_empty() {
            scans.fetch_writes(rest, direction, most, cells);
        }
        if !is_in_order || cells.len() > committed {
            cells.sort_by(|a, b| match direction {
                Direction::Forward => a.name.key.cmp(&b.name.key),
                Direction::Backward => b.name.key.cmp(&a.name.key),
            });
            cells.dedup_by(|a, b| Arc::ptr_eq(a, b));
        }
        self.is_last = cells.len() < most;
        cells.truncate(most);
        if let Age::Settled(_) = age {
            cells.iter().for_each(|cell| cell.chain.prefetch_history());
        }
    }
}

impl<K: Key, V: Value> Walk<K, V> {
    pub(super) fn new(protocol: &StoreProtocol<K, V>, reader: &Record, span: Span<K>) -> Self {
        if reader.phase() == Phase::ReadOnly {
            // Become a snapshot now if possible, because a snapshot need not register a range.
            protocol.core.try_detach(reader);
        }
        protocol.index.prepare_to_scan(&protocol.core.clock);
        Self {
            is_on_row: false,
            has_stepped_back: false,
            is_empty: span.is_empty(),
            is_finished: false,
            batch: Batch {
                rest: span,
                direction: Direction::Forward,
                cells: Vec::new(),
                passed: 0,
                is_last: false,
                as_of: None,
                streak: 0,
            },
            read: None,
            spare: Cut::First,
            snapshot: None,
        }
    }

    /// What the walk had yet to pass when it last fetched a batch.
    pub(super) fn rest(&self) -> &Span<K> {
        &self.batch.rest
    }

    /// Steps to the next row in `direction`. `copy` copies its value under the cell's latch, and
    /// `make` builds the result from the cell, the key and that copy. Returns `None` at the end of
    /// the range, and after the first error.
    #[inline(always)]
    pub(super) fn next<T, R>(
        &mut self,
        protocol: &StoreProtocol<K, V>,
        workspace: &mut Workspace<StoreProtocol<K, V>>,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
        make: impl FnOnce(&Arc<KeyCell<K, V>>, &K, T) -> R,
    ) -> Option<Result<R, Error>> {
        let batch = &mut self.batch;
        // The fast path. A snapshot cannot fail and records no read, so a row whose cell is in the
        // batch only has to be copied.
        if let Some(snapshot) = self.snapshot
            && !self.is_on_row
            && !self.is_finished
            && batch.has_next(direction, (workspace.footprint.scans.writes, self.snapshot))
            && let Some(cell) = batch.cells.get(batch.passed)
            && let Some((value, spelling)) = access::get_scanned_as_of(cell, snapshot, copy)
        {
            let row = make(cell, spelling.as_deref().unwrap_or(&cell.name.key), value);
            batch.passed += 1;
            return Some(Ok(row));
        }
        self.step(protocol, workspace, direction, copy, make)
    }

    /// The general path of [`Self::next`], which runs as one call of the transaction.
    #[inline]
    fn step<T, R>(
        &mut self,
        protocol: &StoreProtocol<K, V>,
        workspace: &mut Workspace<StoreProtocol<K, V>>,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
        make: impl FnOnce(&Arc<KeyCell<K, V>>, &K, T) -> R,
    ) -> Option<Result<R, Error>> {
        if self.is_finished {
            return None;
        }
        let next = workspace.step(protocol, |workspace| match self.is_empty {
            true => Ok(None),
            false => self.find_row(protocol, workspace, direction, copy),
        });
        self.is_finished = !matches!(next, Ok(Some(_)));
        let make = |(value, spelling): Scanned<K, T>| {
            let cell = &self.batch.cells[self.batch.passed - 1];
            make(cell, spelling.as_deref().unwrap_or(&cell.name.key), value)
        };
        let row = next.transpose().map(|value| value.map(make));
        self.is_on_row = false;
        row
    }

    /// Passes and reads cells until one has a row for this transaction, or the range ends. If
    /// [`SHORTEST_GAP`] or more were absent, that stretch is remembered as a [gap](super::scans).
    #[inline]
    fn find_row<T>(
        &mut self,
        protocol: &StoreProtocol<K, V>,
        workspace: &mut Workspace<StoreProtocol<K, V>>,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<Scanned<K, T>>, Error> {
        let (mut found, mut gap_from, mut absent) = (None, None, 0);
        while found.is_none() && self.pass(protocol, workspace, direction) {
            let batch = &self.batch;
            let cell = &batch.cells[batch.passed - 1];
            found = read_declared(
                protocol,
                workspace,
                &mut self.snapshot,
                |workspace| access::get_scanned(protocol, workspace, cell, copy),
                |snapshot| access::get_scanned_as_of(cell, snapshot, copy),
            )?;
            if found.is_none() {
                self.is_on_row = false;
                absent += 1;
                gap_from.get_or_insert_with(|| batch.cut_after(batch.passed - 1));
                workspace.footprint.scans.note_absent(&cell.name.key);
            }
        }
        if let Some(from) = gap_from.filter(|_| absent >= SHORTEST_GAP) {
            let batch = &self.batch;
            let to = match found {
                Some(_) => Cut::past(
                    &batch.cells[batch.passed - 1].name.key,
                    direction.reversed(),
                ),
                None => batch.rest.exit(direction).clone(),
            };
            (workspace.footprint.scans).add_gap(Span::along(direction, from, to));
        }
        Ok(found)
    }

    /// Moves past the next cell and returns true, or moves to the end of the range and returns
    /// false. Either way the keys up to there now count as read, so an insert among them will find
    /// this scan.
    #[inline]
    fn pass(
        &mut self,
        protocol: &StoreProtocol<K, V>,
        workspace: &mut Workspace<StoreProtocol<K, V>>,
        direction: Direction,
    ) -> bool {
        let index = &protocol.index;
        // The user's code, such as a `clone`, panicked on the last row. Step back, so that the row
        // is still returned.
        if mem::take(&mut self.is_on_row) {
            self.batch.passed -= 1;
            self.has_stepped_back = true;
        }
        let (reader, footprint) = (&workspace.record, &mut workspace.footprint);
        let (batch, scans) = (&mut self.batch, &mut footprint.scans);
        let is_snapshot = snapshot_of(reader, &mut self.snapshot).is_some();
        if !is_snapshot && self.read.is_none() {
            let (span, nothing) = (batch.rest.clone(), Covered::nothing());
            self.read = Some(scans.ranges.register(&index.ranges, reader, span, nothing));
        }
        let read = self.read.as_ref().filter(|_| !is_snapshot);
        let mut covered = read.map(|read| read.covered.lock());
        if covered
            .as_mut()
            .is_some_and(|covered| mem::take(&mut covered.is_stale))
        {
            batch.as_of = None;
        }
        while !batch.has_next(direction, (scans.writes, self.snapshot)) {
            batch.as_of = None;
            scans.sort_writes(&footprint.accesses);
            let age = match self.snapshot {
                Some(snapshot) => Age::Settled(snapshot.epoch),
                None => Age::Unsettled(Tick::at_begin_of(reader.id())),
            };
            batch.fetch(index, scans, direction, age);
            batch.as_of = Some((scans.writes, self.snapshot));
            // If the transaction has become a snapshot during the fetch, it may need tombstones
            // that were left out. `has_next` then fails, and the loop fetches again.
            if self.snapshot.is_none() && reader.is_declared_read_only() {
                self.snapshot = reader.snapshot();
            }
        }
        let cell = batch.cells.get(batch.passed);
        match (cell, read.zip(covered.as_mut())) {
            (_, None) => {}
            (None, Some((_, covered))) => covered.unread = Span::NONE,
            (Some(cell), Some((read, covered))) => {
                let (key, accesses) = (&cell.name.key, &footprint.accesses);
                // The scan will return the transaction's own write, which depends on nobody. So the
                // key does not count as read, unless an earlier scan has passed it.
                if scans.has_writes()
                    && accesses
                        .find(cell)
                        .is_some_and(|at| accesses.staged(at).is_some())
                    && !scans.ranges.has_passed(key, read)
                {
                    reader.exclude_from_ranges(cell.name.address());
                }
                if !self.has_stepped_back || covered.unread.contains(key) {
                    self.spare.move_past(key, direction);
                    mem::swap(covered.unread.entry_mut(direction), &mut self.spare);
                }
            }
        }
        self.is_on_row = cell.is_some();
        batch.passed += usize::from(self.is_on_row);
        self.is_on_row
    }

    /// Marks the walk's registered read as finished, so that it can be cut down to what it has
    /// passed. Returns false if there was none.
    pub(super) fn end(&mut self) -> bool {
        let read = self.read.take();
        read.map(|read| read.covered.lock().stage = ReadStage::Done)
            .is_some()
    }
}

impl<K: Key, V: Value> Drop for Walk<K, V> {
    fn drop(&mut self) {
        self.end();
    }
}

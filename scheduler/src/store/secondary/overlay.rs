//! The entries that a transaction works out for itself.
//!
//! Those are the entries of the rows that it has written, whose committed entries it then passes
//! over. A transaction that is ordered before the index's build works out those of every row.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::definition::{IndexKeys, Secondary};
use crate::mvcc::{Mvcc, Position};
use crate::ranges::{Direction, Span, SpanMap};
use crate::store::hot_cells::HotCells;
use crate::store::lookup::{Borrowed, Owned};
use crate::store::view::View;
use crate::store::walk::Walk;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// A place among the entries of one index key.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Among<K> {
    Below,
    /// The entry of the row with this key.
    Row(K),
    Above,
}

/// An entry, or a place between the entries of two index keys.
pub(super) type Place<I, K> = (I, Among<K>);

pub(super) struct OwnEntries<I, K> {
    pub(super) entries: BTreeSet<Place<I, K>>,
    /// The index keys of each row that is covered, which may be none.
    rows: BTreeMap<K, IndexKeys<I>>,
    /// True if every row is covered, listed in `rows` or not.
    pub(super) covers_all: bool,
    /// Stretches in which every committed entry is that of a covered row. Later walks skip them, or
    /// taking the first row of an index again and again would be quadratic.
    pub(super) gaps: SpanMap<Place<I, K>, ()>,
}

impl<I: Key, K: Key> OwnEntries<I, K> {
    /// True if the committed entries of the row `key` do not count.
    pub(super) fn covers(&self, key: &K) -> bool {
        self.covers_all || self.rows.contains_key(key)
    }

    /// Covers a row with these `index_keys`, or with `None` stops covering it.
    fn set(&mut self, key: &K, index_keys: Option<IndexKeys<I>>) {
        let entry = |index_key| (index_key, Among::Row(key.clone()));
        for old in self.rows.remove(key).into_iter().flatten() {
            self.entries.remove(&entry(old));
        }
        let Some(index_keys) = index_keys else {
            self.gaps = SpanMap::default();
            return;
        };
        self.entries.extend(index_keys.iter().cloned().map(entry));
        self.rows.insert(key.clone(), index_keys);
    }
}

impl<K: Key, V: Value, I: Key> Secondary<K, V, I> {
    /// The transaction's own entries, as [`Self::update_own`] has left them.
    pub(super) fn own<'t>(&self, txn: &'t mut Txn<Mvcc>) -> Option<&'t mut OwnEntries<I, K>> {
        let overlay = txn
            .caller(self.rows)
            .part
            .scans
            .overlay(self.entries.table())?;
        overlay.entries.downcast_mut()
    }

    /// Brings the transaction's own entries up to date with its writes.
    pub(super) fn update_own(&self, view: &mut View<'_>) -> Result<(), Error> {
        view.txn.workspace().start_step()?;
        if self.own(view.txn).is_none() {
            let is_built = self.is_built_in(view)?;
            if is_built && !view.txn.caller(self.rows).part.accesses.has_listed() {
                return Ok(());
            }
            self.start_own(view.txn, is_built)?;
        }
        // A cell stays unseen until it is done, in case the user's code panics on it.
        while let Some(&position) = self.unseen(view.txn).last() {
            self.look_at(view.txn, position)?;
            self.unseen(view.txn).pop();
        }
        Ok(())
    }

    fn unseen<'t>(&self, txn: &'t mut Txn<Mvcc>) -> &'t mut Vec<Position> {
        let overlay = txn
            .caller(self.rows)
            .part
            .scans
            .overlay(self.entries.table());
        &mut overlay.expect("it has been started").unseen
    }

    /// True if the transaction is ordered after the index's build.
    fn is_built_in(&self, view: &mut View<'_>) -> Result<bool, Error> {
        if self.is_built_for_all.load(Acquire) {
            return Ok(true);
        }
        let marker = &view.txn.caller(self.is_built).part.table.index;
        let cell = marker.find(&Owned(()), &mut HotCells::default());
        if cell.is_some_and(|cell| cell.chain.lock().has_one_version()) {
            self.is_built_for_all.store(true, Release);
            return Ok(true);
        }
        Ok(view
            .reborrow()
            .read(self.is_built, Borrowed(&()), bool::clone)?
            == Some(true))
    }

    fn start_own(&self, txn: &mut Txn<Mvcc>, is_built: bool) -> Result<(), Error> {
        let mut own = OwnEntries {
            entries: BTreeSet::new(),
            rows: BTreeMap::new(),
            covers_all: !is_built,
            gaps: SpanMap::default(),
        };
        if own.covers_all {
            let mut walk = Walk::new(txn, self.rows, Span::ALL);
            let look = |key: &K, value: &V| (key.clone(), self.keys_of.list(key, value));
            while let Some((key, index_keys)) =
                walk.next(txn, Direction::Forward, look).transpose()?
            {
                own.set(&key, Some(index_keys));
            }
            walk.finish(txn);
        }
        let part = txn.caller(self.rows).part;
        (part.scans).add_overlay(self.entries.table(), &part.accesses, Box::new(own));
        Ok(())
    }

    /// Works out the entries of a cell that has been written or rolled back. That applies any
    /// merges that the cell has, as every read of it does.
    fn look_at(&self, txn: &mut Txn<Mvcc>, position: Position) -> Result<(), Error> {
        let covers_all = self.own(txn).is_some_and(|own| own.covers_all);
        let accesses = &txn.caller(self.rows).part.accesses;
        let cell = Arc::clone(accesses.cell(position));
        let own_spelling = (accesses.is_written(position)).then(|| {
            accesses
                .given_name(position)
                .spelling(cell.chain.lock().newest())
        });
        let (mut spelling, mut index_keys) = (None, None);
        if own_spelling.is_some() || covers_all {
            let row = txn.step(|protocol, workspace| {
                let mut caller = workspace.caller(protocol, self.rows);
                caller.read_listed(position, |row| {
                    (row.spelling().cloned(), row.value().cloned())
                })
            })?;
            spelling = own_spelling.unwrap_or(row.0);
            let key = spelling.as_deref().unwrap_or(&cell.name.key);
            index_keys = Some(
                row.1
                    .map_or_else(IndexKeys::new, |value| self.keys_of.list(key, &value)),
            );
        }
        if let Some(own) = self.own(txn) {
            own.set(spelling.as_deref().unwrap_or(&cell.name.key), index_keys);
        }
        Ok(())
    }
}

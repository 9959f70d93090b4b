//! Appending commits to the journal, and folding the journal into the tables.
//!
//! A write to a large table rewrites a path of pages. So a batch of commits is only appended, as
//! one row. When the journal has reached its limit, a *fold* takes the rows that it holds then, and
//! writes them to their tables in key order, many to a page. After that it removes those batches,
//! oldest first. Each step of a fold shares the redb transaction of a later commit.
//!
//! The file's contents are always its tables, with the journal applied on top. A step does not
//! change that: it writes a value that the journal still holds or has since replaced, or it removes
//! the oldest batches, whose writes are all in the tables. So a crash may stop a fold anywhere.

use std::mem;

use redb::{ReadTransaction, ReadableTable, WriteTransaction};

use super::changes::Changes;
use super::layout::{JOURNAL, RowsName, RowsToWrite, append_rows, change_table, open_if_present};
use super::record::Record;
use crate::Error;
use crate::tuning::{FILE_PER_JOURNAL, FOLD_STEP, LEAST_JOURNAL, MOST_JOURNAL, ROW_OVERHEAD};

/// How much is folded for each byte that is appended. A fold meets each byte twice, to write it and
/// to remove it. So it ends before the journal has grown by half.
const PACE: u64 = 4;

/// The key of a row of the journal. It grows for as long as the file is open.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BatchNumber(u64);

/// The weight at which the journal of a file of this length is folded.
pub(super) fn limit(file_bytes: u64) -> u64 {
    (file_bytes / FILE_PER_JOURNAL).clamp(LEAST_JOURNAL, MOST_JOURNAL)
}

/// It mirrors the file's journal. If one of its redb transactions fails, it must not be used again.
#[derive(Default)]
pub(super) struct Journal {
    /// Every batch before this has been folded and removed.
    start: BatchNumber,
    /// The number of the next batch.
    end: BatchNumber,
    /// The writes that no fold has taken yet, and the weight of their batches.
    recent: Changes,
    recent_weight: u64,
    fold: Option<Fold>,
}

struct Fold {
    /// The writes that are still to be made.
    changes: Changes,
    /// It removes the batches before this one.
    end: BatchNumber,
    /// The weight that commits have paid for since its last step.
    owed: u64,
}

impl Journal {
    /// The journal that a crash has left, if any.
    pub(super) fn read(txn: &ReadTransaction) -> Result<Self, Error> {
        let Some(table) = open_if_present(txn, JOURNAL)? else {
            return Ok(Self::default());
        };
        let last = table.last().map_err(Error::from_redb)?;
        let mut journal = Self {
            end: BatchNumber(last.map_or(0, |(number, _)| number.value().saturating_add(1))),
            recent: Changes::read(txn, |_| true)?,
            ..Self::default()
        };
        journal.begin_fold();
        Ok(journal)
    }

    /// Forgets every batch, once the journal has been deleted from the file.
    pub(super) fn clear(&mut self) {
        let (start, end) = (self.end, self.end);
        *self = Self {
            start,
            end,
            ..Self::default()
        };
    }

    pub(super) fn end(&self) -> BatchNumber {
        self.end
    }

    pub(super) fn has_batches_before(&self, end: BatchNumber) -> bool {
        self.start < end
    }

    /// Adds a batch of commits, and does its share of a fold.
    pub(super) fn append(
        &mut self,
        txn: &WriteTransaction,
        batch: &[Record],
        limit: u64,
    ) -> Result<(), redb::Error> {
        let weight = batch.iter().map(Record::weight).sum::<u64>();
        if weight >= limit / 2 {
            // This batch is as dense as a fold, so the journal would only write it twice. Older
            // batches must not be applied on top of it, and its share is about all of them.
            self.fold_all(txn)?;
            return write_sorted(txn, batch);
        }
        let bytes = Vec::from_iter(batch.iter().map(Record::bytes)).concat();
        txn.open_table(JOURNAL)?.insert(self.end.0, &*bytes)?;
        self.end.0 += 1;
        (batch.iter().flat_map(Record::writes)).for_each(|write| self.recent.add(write));
        self.recent_weight += weight;
        if self.recent_weight >= limit {
            self.begin_fold();
        }
        if let Some(fold) = &mut self.fold {
            fold.owed += PACE * weight;
            if fold.owed >= FOLD_STEP {
                let budget = mem::take(&mut fold.owed);
                self.fold_step(txn, budget)?;
            }
        }
        Ok(())
    }

    pub(super) fn fold_all(&mut self, txn: &WriteTransaction) -> Result<(), redb::Error> {
        while self.has_batches_before(self.end) {
            self.fold_step(txn, u64::MAX)?;
        }
        Ok(())
    }

    fn begin_fold(&mut self) -> &mut Fold {
        self.fold.get_or_insert_with(|| {
            self.recent_weight = 0;
            Fold {
                changes: mem::take(&mut self.recent),
                end: self.end,
                owed: 0,
            }
        })
    }

    /// Goes on with the fold, or begins one, until it has ended or has handled `budget` of weight.
    pub(super) fn fold_step(
        &mut self,
        txn: &WriteTransaction,
        mut budget: u64,
    ) -> Result<(), redb::Error> {
        let fold = self.begin_fold();
        fold.write_changes(txn, &mut budget)?;
        if fold.changes.0.is_empty() && fold.remove_batches(txn, budget)? {
            self.start = fold.end;
            self.fold = None;
        }
        Ok(())
    }
}

impl Fold {
    fn write_changes(
        &mut self,
        txn: &WriteTransaction,
        budget: &mut u64,
    ) -> Result<(), redb::Error> {
        while *budget > 0
            && let Some(mut table) = self.changes.0.first_entry()
        {
            change_table(txn, RowsName::of(table.key()).definition(), |rows| {
                while *budget > 0
                    && let Some((key, value)) = table.get_mut().pop_first()
                {
                    write_row(rows, &key, value.as_deref())?;
                    spend(budget, key.len() + value.map_or(0, |value| value.len()));
                }
                Ok(())
            })?;
            if table.get().is_empty() {
                table.remove();
            }
        }
        Ok(())
    }

    /// Returns true once none of its batches is left.
    fn remove_batches(&self, txn: &WriteTransaction, mut budget: u64) -> Result<bool, redb::Error> {
        change_table(txn, JOURNAL, |journal| {
            for batch in journal.extract_if(..self.end.0, |_, _| true)? {
                spend(&mut budget, batch?.1.value().len());
                if budget == 0 {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }
}

fn spend(budget: &mut u64, row_bytes: usize) {
    *budget = budget.saturating_sub(row_bytes as u64 + ROW_OVERHEAD);
}

fn write_row(rows: &mut RowsToWrite<'_>, key: &[u8], value: Option<&[u8]>) -> redb::Result {
    match value {
        Some(value) => rows.insert(key, value).map(drop),
        None => rows.remove(key).map(drop),
    }
}

/// Writes a batch straight to its tables, in key order.
fn write_sorted(txn: &WriteTransaction, batch: &[Record]) -> Result<(), redb::Error> {
    let mut writes = Vec::from_iter(batch.iter().flat_map(Record::writes));
    // The sort is stable, so the writes of one key keep their order.
    writes.sort_by_key(|write| (write.table, write.key));
    for of_one_table in writes.chunk_by(|a, b| a.table == b.table) {
        let name = RowsName::of(of_one_table[0].table);
        change_table(txn, name.definition(), |rows| {
            let last_key = rows.last()?.map(|(key, _)| key.value().to_vec());
            let mut writes = (of_one_table.chunk_by(|a, b| a.key == b.key))
                .map(|of_one_key| of_one_key[of_one_key.len() - 1])
                .peekable();
            while let Some(write) = writes.next_if(|write| Some(write.key) <= last_key.as_deref()) {
                write_row(rows, write.key, write.value)?;
            }
            append_rows(
                rows,
                writes.filter_map(|write| Some((write.key, write.value?))),
            )
        })?;
    }
    Ok(())
}

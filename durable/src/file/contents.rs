//! Reading a file as it was at one moment: its tables, with the journal applied on top.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet, btree_map};
use std::iter::Peekable;
use std::ops::Deref;

use parking_lot::RwLockReadGuard;
use redb::{AccessGuard, Range, ReadTransaction, ReadableTable, ReadableTableMetadata};

use super::changes::{Changes, TableChanges};
use super::layout::{self, JOURNAL, POSITION, RowsName, StoredRows, VERSIONS, open_if_present};
use crate::Error;

static NO_CHANGES: TableChanges = TableChanges::new();

/// While it lives, redb reuses no page that a later commit frees.
pub(crate) struct Contents<'f> {
    pub(super) txn: ReadTransaction,
    pub(super) changes: Changes,
    /// Keeps the file from being compacted or closed. It is dropped after `txn`.
    pub(super) _reading: RwLockReadGuard<'f, ()>,
}

impl Contents<'_> {
    pub(crate) fn format(&self) -> Result<u64, Error> {
        layout::format_of(&self.txn)
    }

    /// How far a replica has applied its log.
    pub(crate) fn position(&self) -> Result<Option<Vec<u8>>, Error> {
        let Some(table) = open_if_present(&self.txn, POSITION)? else {
            return Ok(None);
        };
        let position = table.get(()).map_err(Error::from_redb)?;
        Ok(position.map(|position| position.value().to_vec()))
    }

    /// The names of the tables that have rows, in order.
    pub(crate) fn table_names(&self) -> Result<Vec<String>, Error> {
        let mut named = BTreeSet::from_iter(layout::stored_tables(&self.txn)?);
        named.extend(self.changes.0.keys().map(|name| name.to_string()));
        let mut names = Vec::new();
        for name in named {
            if self.has_table(&name)? {
                names.push(name);
            }
        }
        Ok(names)
    }

    pub(crate) fn table(&self, name: &str) -> Result<TableContents<'_>, Error> {
        Ok(TableContents {
            stored: open_if_present(&self.txn, RowsName::of(name).definition())?,
            changes: self.changes.0.get(name).unwrap_or(&NO_CHANGES),
        })
    }

    /// The version of each table that has been migrated.
    pub(crate) fn versions(&self) -> Result<BTreeMap<String, u64>, Error> {
        let Some(versions) = open_if_present(&self.txn, VERSIONS)? else {
            return Ok(BTreeMap::new());
        };
        (versions.iter().map_err(Error::from_redb)?)
            .map(|row| row.map(|(name, version)| (name.value().to_owned(), version.value())))
            .collect::<Result<_, _>>()
            .map_err(Error::from_redb)
    }

    /// The table's version, which is 0 until it is migrated.
    pub(crate) fn version(&self, table: &str) -> Result<u64, Error> {
        let Some(versions) = open_if_present(&self.txn, VERSIONS)? else {
            return Ok(0);
        };
        let version = versions.get(table).map_err(Error::from_redb)?;
        Ok(version.map_or(0, |version| version.value()))
    }

    pub(crate) fn has_table(&self, name: &str) -> Result<bool, Error> {
        self.table(name)?.has_rows()
    }

    /// How many batches the journal has, and their bytes.
    pub(crate) fn journal_size(&self) -> Result<(u64, u64), Error> {
        let Some(journal) = open_if_present(&self.txn, JOURNAL)? else {
            return Ok((0, 0));
        };
        let size = || Ok::<_, redb::Error>((journal.len()?, journal.stats()?.stored_bytes()));
        size().map_err(Error::from_redb)
    }
}

pub(crate) struct TableContents<'c> {
    stored: Option<StoredRows>,
    changes: &'c TableChanges,
}

impl TableContents<'_> {
    /// The table has no more rows than this, and exactly as many if the journal has none of them.
    pub(crate) fn most_rows(&self) -> Result<usize, Error> {
        let stored = self.stored.as_ref().map_or(Ok(0), |rows| rows.len());
        Ok(stored.map_err(Error::from_redb)? as usize + self.changes.len())
    }

    fn has_rows(&self) -> Result<bool, Error> {
        Ok(self.rows()?.next().transpose()?.is_some())
    }

    pub(crate) fn rows(&self) -> Result<Rows<'_>, Error> {
        let stored = self.stored.as_ref().map(ReadableTable::iter).transpose();
        Ok(Rows {
            stored: stored.map_err(Error::from_redb)?.map(Iterator::peekable),
            changes: self.changes.iter().peekable(),
        })
    }
}

/// The bytes of a key or a value.
pub(crate) enum Bytes<'t> {
    Stored(AccessGuard<'t, &'static [u8]>),
    Journaled(&'t [u8]),
}

impl Deref for Bytes<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Stored(guard) => guard.value(),
            Self::Journaled(bytes) => bytes,
        }
    }
}

type Changed<'t> = btree_map::Iter<'t, Box<[u8]>, Option<Box<[u8]>>>;

/// A table's keys and values, in the order of the keys' bytes.
pub(crate) struct Rows<'t> {
    stored: Option<Peekable<Range<'t, &'static [u8], &'static [u8]>>>,
    changes: Peekable<Changed<'t>>,
}

impl<'t> Iterator for Rows<'t> {
    type Item = Result<(Bytes<'t>, Bytes<'t>), Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while let Some(&(changed, value)) = self.changes.peek() {
            if let Some(stored) = &mut self.stored
                && let Some(row) = stored.peek()
            {
                let order = row.as_ref().map(|(key, _)| key.value().cmp(changed));
                match order.unwrap_or(Ordering::Less) {
                    Ordering::Less => break,
                    Ordering::Equal => drop(stored.next()),
                    Ordering::Greater => {}
                }
            }
            self.changes.next();
            if let Some(value) = value {
                return Some(Ok((Bytes::Journaled(changed), Bytes::Journaled(value))));
            }
        }
        let row = self.stored.as_mut()?.next()?.map_err(Error::from_redb);
        Some(row.map(|(key, value)| (Bytes::Stored(key), Bytes::Stored(value))))
    }
}

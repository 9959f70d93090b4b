//! The lists are rows of a `Database`, in memory or in a file. Two tables share them, so most transactions span both.

use std::path::Path;

use sgt::database::{Reader, Transaction};
use sgt::{Database, Error, Options, Stats, Table, durable};

use super::{
    Append, Body, Driver, Element, Front, List, ListId, ReadBody, Reading, Writing, appended,
};

const TABLE_NAMES: [&str; 2] = ["even", "odd"];

pub(crate) struct InTables {
    db: Database,
    tables: [Table<ListId, List>; 2],
}

impl InTables {
    pub(crate) fn new(options: Options) -> Self {
        let db = Database::with_options(options);
        let tables = TABLE_NAMES.map(|name| db.table(name).unwrap());
        Self { db, tables }
    }

    pub(crate) fn open(path: &Path, options: Options) -> Self {
        let file = durable::Database::open_with(path, options).unwrap();
        let tables = TABLE_NAMES.map(|name| file.table(name).unwrap());
        let db = Database::clone(&file);
        Self { db, tables }
    }

    fn table(&self, list: ListId) -> &Table<ListId, List> {
        &self.tables[usize::from(list.0 % 2 != 0)]
    }
}

/// A transaction with the tables that it needs.
struct Open<'t, T>(&'t InTables, &'t mut T);

impl Front for InTables {
    fn run(&self, driver: Driver, body: Body<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return self.db.run(|txn| body(&mut Open(self, txn)));
        }
        let mut txn = self.db.begin();
        body(&mut Open(self, &mut txn))?;
        txn.commit()
    }

    fn run_read_only(&self, driver: Driver, body: ReadBody<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return self.db.run_read_only(|txn| body(&mut Open(self, txn)));
        }
        let mut txn = self.db.begin_read_only();
        body(&mut Open(self, &mut txn))?;
        txn.commit()
    }

    fn stats(&self) -> Stats {
        self.db.stats()
    }
}

impl<T: Reader> Reading for Open<'_, T> {
    fn read(&mut self, list: ListId) -> Result<List, Error> {
        Ok(self.0.table(list).get(self.1, &list)?.unwrap_or_default())
    }
}

impl Writing for Open<'_, Transaction> {
    fn append(&mut self, list: ListId, element: Element, how: Append) -> Result<(), Error> {
        let (table, txn) = (self.0.table(list), &mut *self.1);
        let old = match how {
            Append::ReadThenWrite => table.get(txn, &list)?,
            Append::Claim => table.get_for_update(txn, &list)?,
            Append::Merge => return table.merge(txn, list, move |old| appended(old, element)),
        };
        table.put(txn, list, appended(old.as_ref(), element))
    }
}

//! The commit sink: it loads tables from the file, and writes their changes to it.

use std::error;
use std::sync::Arc;

use sgt_scheduler::database::{Change, CommitSink, NewTable};

use crate::Error;
use crate::catalog::Catalog;
use crate::encoding::{Codec, Job, Stack, UnknownFields, with_enough_stack};
use crate::file::{File, Record};

type Failure = Box<dyn error::Error + Send + Sync>;

/// A file, and what is known of its tables' types.
pub(crate) struct Tables {
    pub(crate) file: File,
    pub(crate) catalog: Catalog,
    pub(crate) unknown_fields: UnknownFields,
}

pub(crate) struct Sink(pub(crate) Arc<Tables>);

impl Tables {
    fn encode_all(&self, changes: &[Change<'_>], stack: &Stack) -> Result<Record, Error> {
        let (mut codec, mut record) = (Codec::new(stack), Record::default());
        for of_one_table in changes.chunk_by(|a, b| a.table() == b.table()) {
            let name = of_one_table[0].table();
            let table = (self.catalog.get(name)).expect("a table is loaded before it is open");
            record.start_table(name);
            (of_one_table.iter())
                .try_for_each(|change| table.encode(change, &mut codec, &mut record))?;
        }
        Ok(record)
    }
}

impl CommitSink for Sink {
    type Record = Record;

    const JOIN: Option<fn(&mut Record, Record)> = Some(Record::join);

    /// This call does not know that the table's types have serde's traits. The caller that does has
    /// left a loader in the catalog.
    fn load(&self, mut table: NewTable<'_>) -> Result<(), Failure> {
        let (tables, name) = (&*self.0, table.name());
        let loaded = (tables.catalog.own_loader(name))
            .and_then(|load| load(&tables.file, tables.unknown_fields, &mut table))
            .ok_or_else(|| Error::NotOpened { table: name.into() })??;
        tables.catalog.add(name, loaded);
        Ok(())
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<Record, Failure> {
        self.0.file.access().check_writable()?;
        let record = with_enough_stack(Job::Commit, |stack| self.0.encode_all(changes, stack));
        Ok(record.map_err(Error::Io)??)
    }

    fn size(record: &Record) -> usize {
        record.capacity()
    }

    fn write(&self, commits: Vec<Record>) -> Result<(), Failure> {
        Ok(self.0.file.write(&commits)?)
    }
}

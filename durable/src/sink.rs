//! The commit sink: it loads tables from the file, and writes their changes to it or to its log.

use std::error;
use std::sync::Arc;

use sgt_scheduler::database::{Change, CommitSink, NewTable};

use crate::Error;
use crate::catalog::Catalog;
use crate::encoding::{Codec, Job, Stack, UnknownFields, with_enough_stack};
use crate::file::{File, Record, Update};

type Failure = Box<dyn error::Error + Send + Sync>;

/// A replicated log, as one [leader](crate::replica::Replica::lead) sees it. Calls come from any
/// thread, and may overlap.
///
/// Once a call has failed, every later one must fail too.
pub trait Log: Send + Sync + 'static {
    /// Returns once `update` is safe in the log, and has been
    /// [applied](crate::replica::Replica::apply) to the leader's replica.
    ///
    /// # Errors
    /// It must fail if an update of any other leader could come before this one.
    fn append(&self, update: Vec<u8>) -> Result<(), Failure>;

    /// The [barrier](CommitSink::needs_barriers) that makes a read current.
    ///
    /// # Errors
    /// It must fail if any replica could have applied another leader's update since this one began
    /// to lead.
    fn confirm(&self) -> Result<(), Failure>;
}

/// A file, and what is known of its tables' types.
pub(crate) struct Tables {
    pub(crate) file: Arc<File>,
    /// If the file is a replica, every change goes here instead.
    pub(crate) log: Option<Box<dyn Log>>,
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
            .ok_or_else(|| Error::NotOpened { table: name.into() })?;
        if let Some(log) = &tables.log {
            // A later leader's rows would not fit with the tables that are open already.
            log.confirm()?;
        }
        tables.catalog.add(name, loaded?);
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

    fn needs_barriers(&self) -> bool {
        self.0.log.is_some()
    }

    fn write(&self, commits: Vec<Record>) -> Result<(), Failure> {
        match &self.0.log {
            None => Ok(self.0.file.write(&commits)?),
            Some(log) if commits.is_empty() => log.confirm(),
            Some(log) => log.append(Update::Commits(commits).encode()),
        }
    }
}

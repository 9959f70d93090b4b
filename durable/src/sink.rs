//! The commit sink: it loads tables from the file, and writes their changes to it.

use std::any::TypeId;
use std::collections::HashMap;
use std::error;
use std::sync::Arc;

use parking_lot::RwLock;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::database::{Change, CommitSink, NewTable};
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::catalog::Catalog;
use crate::encoding::{Codec, Job, Stack, UnknownFields, with_enough_stack};
use crate::file::{File, Record};
use crate::table::{AnyTable, StoredTable};

type Failure = Box<dyn error::Error + Send + Sync>;

/// Loads a table with one pair of types. It returns `None` if the table is being opened with others.
type Loader = fn(&Tables, &mut NewTable<'_>) -> Option<Result<Arc<dyn AnyTable>, Error>>;

/// A file, and what is known of its tables' types.
pub(crate) struct Tables {
    pub(crate) file: File,
    pub(crate) catalog: Catalog,
    pub(crate) unknown_fields: UnknownFields,
    /// For each table, one for each pair of types that it has been asked for with.
    loaders: RwLock<HashMap<String, HashMap<TypeId, Loader>>>,
}

pub(crate) struct Sink(pub(crate) Arc<Tables>);

impl Tables {
    pub(crate) fn new(file: File, unknown_fields: UnknownFields) -> Self {
        Self {
            file,
            catalog: Catalog::default(),
            unknown_fields,
            loaders: RwLock::default(),
        }
    }

    /// Tells the sink how to load a table with these types. The database then calls
    /// [`CommitSink::load`] once, however many threads ask, but that call does not know that the
    /// types have serde's traits.
    pub(crate) fn introduce<K, V>(&self, name: &str)
    where
        K: Key + Serialize + DeserializeOwned,
        V: Value + Serialize + DeserializeOwned,
    {
        let types = TypeId::of::<(K, V)>();
        let loader: Loader = |tables, table| {
            let (name, rows) = (table.name(), table.rows()?);
            let loaded = StoredTable::<K, V>::load(&tables.file, name, tables.unknown_fields, rows);
            Some(loaded.map(|loaded| Arc::new(loaded) as _))
        };
        let is_known = (self.loaders.read().get(name)).is_some_and(|all| all.contains_key(&types));
        if !is_known {
            (self.loaders.write().entry(name.to_owned()).or_default()).insert(types, loader);
        }
    }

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

    fn load(&self, mut table: NewTable<'_>) -> Result<(), Failure> {
        let names = [table.name()];
        let reservation = self.0.catalog.reserve(&names)?;
        let loaders = self.0.loaders.read().get(table.name()).cloned();
        let mut loaders = loaders.into_iter().flat_map(HashMap::into_values);
        let loaded = (loaders.find_map(|load| load(&self.0, &mut table))).ok_or_else(|| {
            Error::NotOpened {
                table: table.name().into(),
            }
        })??;
        reservation.open(loaded);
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

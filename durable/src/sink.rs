//! The commit sink: it loads tables from the file, and writes their changes to it.

use std::any::TypeId;
use std::collections::HashMap;
use std::error;
use std::sync::{Arc, PoisonError, RwLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::database::{Change, CommitSink, NewTable};
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::encoding::{Codec, Job, Stack, with_enough_stack};
use crate::file::{File, Row};
use crate::table::{AnyTable, StoredTable};

type Failure = Box<dyn error::Error + Send + Sync>;

/// Loads a table with one pair of types. It returns `None` if the table is being opened with others.
type Loader = fn(&File, &mut NewTable<'_>) -> Option<Result<Arc<dyn AnyTable>, Error>>;

#[derive(Clone)]
pub(crate) struct Sink(Arc<Shared>);

struct Shared {
    file: File,
    tables: RwLock<HashMap<String, Entry>>,
}

#[derive(Default)]
struct Entry {
    /// One for each pair of types that the table has been asked for with.
    loaders: HashMap<TypeId, Loader>,
    loaded: Option<Arc<dyn AnyTable>>,
}

impl Sink {
    pub(crate) fn new(file: File) -> Self {
        let tables = RwLock::default();
        Self(Arc::new(Shared { file, tables }))
    }

    pub(crate) fn file(&self) -> &File {
        &self.0.file
    }

    /// Tells the sink how to load a table with these types. The database then calls [`CommitSink::load`] once,
    /// however many threads ask, but that call does not know that the types have serde's traits.
    pub(crate) fn introduce<K, V>(&self, name: &str)
    where
        K: Key + Serialize + DeserializeOwned,
        V: Value + Serialize + DeserializeOwned,
    {
        let types = TypeId::of::<(K, V)>();
        let loader: Loader = |file, table| {
            let loaded = StoredTable::<K, V>::load(file, table.name(), table.rows()?);
            Some(loaded.map(|loaded| Arc::new(loaded) as _))
        };
        if self
            .inspect(name, |entry| entry.loaders.get(&types).copied())
            .is_none()
        {
            self.update(name, |entry| entry.loaders.insert(types, loader));
        }
    }

    fn inspect<T>(&self, name: &str, inspect: impl FnOnce(&Entry) -> Option<T>) -> Option<T> {
        let tables = self.0.tables.read().unwrap_or_else(PoisonError::into_inner);
        inspect(tables.get(name)?)
    }

    fn update<T>(&self, name: &str, update: impl FnOnce(&mut Entry) -> T) -> T {
        let mut tables = (self.0.tables.write()).unwrap_or_else(PoisonError::into_inner);
        update(tables.entry(name.to_owned()).or_default())
    }

    fn encode_all(&self, changes: &[Change<'_>], stack: &Stack) -> Result<Vec<Row>, Error> {
        let (mut codec, mut rows) = (Codec::new(stack), Vec::with_capacity(changes.len()));
        for of_one_table in changes.chunk_by(|a, b| a.table() == b.table()) {
            let table = self.inspect(of_one_table[0].table(), |entry| entry.loaded.clone());
            let table = table.expect("a table is loaded before it is open");
            (of_one_table.iter())
                .try_for_each(|change| table.encode(change, &mut codec, &mut rows))?;
        }
        Ok(rows)
    }
}

impl CommitSink for Sink {
    type Record = Vec<Row>;

    fn load(&self, mut table: NewTable<'_>) -> Result<(), Failure> {
        let name = table.name();
        let loaders = self.inspect(name, |entry| Some(entry.loaders.clone()));
        let mut loaders = loaders.into_iter().flat_map(HashMap::into_values);
        let loaded = (loaders.find_map(|load| load(self.file(), &mut table)))
            .ok_or_else(|| Error::NotOpened { table: name.into() })??;
        self.update(name, |entry| entry.loaded.replace(loaded));
        Ok(())
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<Vec<Row>, Failure> {
        let rows = with_enough_stack(Job::Commit, |stack| self.encode_all(changes, stack));
        Ok(rows.map_err(Error::Io)??)
    }

    fn size(rows: &Vec<Row>) -> usize {
        let owned = |row: &Row| row.key.capacity() + row.value.as_ref().map_or(0, Vec::capacity);
        rows.capacity() * size_of::<Row>() + rows.iter().map(owned).sum::<usize>()
    }

    fn write(&self, commits: Vec<Vec<Row>>) -> Result<(), Failure> {
        Ok(self
            .file()
            .write(commits.iter().flatten())
            .map_err(Error::from_redb)?)
    }
}

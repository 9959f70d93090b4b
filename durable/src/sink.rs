//! The commit sink: it loads typed rows from the file, and encodes their changes for it.

use std::collections::HashMap;
use std::error;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::database::{Change, CommitSink, NewTable};
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::encoding::{Reason, decode, encode};
use crate::file::{File, MOST_ROW_BYTES, Row};

type Failure = Box<dyn error::Error + Send + Sync>;

#[derive(Clone)]
pub(crate) struct Sink(Arc<Shared>);

struct Shared {
    file: File,
    tables: RwLock<HashMap<String, Arc<dyn AnyTable>>>,
}

/// A [`StoredTable`] of any types. A call returns `None` if it is asked about other types, or for rows that are gone.
trait AnyTable: Send + Sync {
    fn fill(&self, table: NewTable<'_>) -> Option<()>;

    fn encode(&self, change: &Change<'_>) -> Option<Result<Row, Error>>;
}

struct StoredTable<K, V> {
    name: Arc<str>,
    /// Until the database takes them.
    rows: Mutex<Option<Vec<(K, V)>>>,
    /// The bytes in the file for each key that encodes differently now, as after a field was added.
    stored_keys: HashMap<Vec<u8>, Vec<u8>>,
}

impl<K, V> StoredTable<K, V>
where
    K: Key + Serialize + DeserializeOwned,
    V: Value + Serialize + DeserializeOwned,
{
    fn read(file: &File, name: &str) -> Result<Self, Error> {
        let wrong_type = |reason| Error::WrongType {
            table: name.to_owned(),
            reason,
        };
        let chunks = file.scan(name, |chunk| {
            let (mut rows, mut stored_keys) = (Vec::with_capacity(chunk.size_hint().0), Vec::new());
            let (mut scratch, mut encoded) = (Vec::new(), Vec::new());
            for (stored, value) in chunk {
                let key = decode(stored, &mut scratch)
                    .and_then(|key| encode(&key, &mut encoded).map(|()| key));
                let key: K = key.map_err(|reason| wrong_type(format!("a key: {reason}")))?;
                let value = decode(value, &mut scratch);
                let value = value
                    .map_err(|reason| wrong_type(format!("the value of {key:?}: {reason}")))?;
                if encoded != stored {
                    stored_keys.push((encoded.clone(), stored.to_vec()));
                }
                rows.push((key, value));
            }
            Ok((rows, stored_keys))
        })?;
        let count = chunks.iter().map(|chunk| chunk.0.len()).sum();
        let (mut rows, mut stored_keys) = (Vec::<(K, V)>::with_capacity(count), HashMap::new());
        for (more_rows, more_keys) in chunks {
            rows.extend(more_rows);
            stored_keys.extend(more_keys);
        }
        rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        if let Some([(key, _), _]) = rows.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(wrong_type(format!("two keys both decode as {key:?}")));
        }
        let (name, rows) = (name.into(), Mutex::new(Some(rows)));
        Ok(Self {
            name,
            rows,
            stored_keys,
        })
    }

    /// It decodes the row again, because one that does not decode would keep the whole table from opening.
    fn encode_row(&self, key: &K, value: Option<&V>) -> Result<Row, Reason> {
        let unreadable = |reason| format!("it would not be read back: {reason}");
        let (mut key_bytes, mut value_bytes, mut scratch) = (Vec::new(), Vec::new(), Vec::new());
        encode(key, &mut key_bytes)?;
        let decoded: K = decode(&key_bytes, &mut scratch).map_err(unreadable)?;
        if decoded != *key {
            return Err(format!("it would be read back as {decoded:?}"));
        }
        if let Some(value) = value {
            encode(value, &mut value_bytes)?;
            let decoded: V = decode(&value_bytes, &mut scratch).map_err(unreadable)?;
            encode(&decoded, &mut scratch)?;
            // Not the bytes, which differ with a hash map's order.
            if scratch.len() != value_bytes.len() {
                return Err("its value would be read back as another".to_owned());
            }
        }
        if (key_bytes.len() + value_bytes.len()) as u64 > MOST_ROW_BYTES {
            return Err(format!("it takes more than {MOST_ROW_BYTES} bytes"));
        }
        Ok(Row {
            table: Arc::clone(&self.name),
            key: self
                .stored_keys
                .get(&key_bytes)
                .cloned()
                .unwrap_or(key_bytes),
            value: value.map(|_| value_bytes),
        })
    }
}

impl<K, V> AnyTable for StoredTable<K, V>
where
    K: Key + Serialize + DeserializeOwned,
    V: Value + Serialize + DeserializeOwned,
{
    fn fill(&self, mut table: NewTable<'_>) -> Option<()> {
        let mut rows = self.rows.lock().unwrap_or_else(PoisonError::into_inner);
        let empty = table.rows()?;
        rows.take().map(|rows| *empty = rows)
    }

    fn encode(&self, change: &Change<'_>) -> Option<Result<Row, Error>> {
        let (key, value) = change.row()?;
        Some(
            self.encode_row(key, value)
                .map_err(|reason| Error::Unencodable {
                    table: self.name.to_string(),
                    reason: format!("{key:?}: {reason}"),
                }),
        )
    }
}

impl Sink {
    pub(crate) fn new(file: File) -> Self {
        let tables = RwLock::default();
        Self(Arc::new(Shared { file, tables }))
    }

    pub(crate) fn file(&self) -> &File {
        &self.0.file
    }

    /// Reads a table for the database to load, unless that has been done.
    pub(crate) fn prepare<K, V>(&self, name: &str) -> Result<(), Error>
    where
        K: Key + Serialize + DeserializeOwned,
        V: Value + Serialize + DeserializeOwned,
    {
        if self.table(name).is_none() {
            // Nothing writes the table before it is listed, so of two racing reads the first is right.
            let table = Arc::new(StoredTable::<K, V>::read(self.file(), name)?);
            let mut tables = self
                .0
                .tables
                .write()
                .unwrap_or_else(PoisonError::into_inner);
            tables.entry(name.to_owned()).or_insert(table);
        }
        Ok(())
    }

    fn table(&self, name: &str) -> Option<Arc<dyn AnyTable>> {
        let tables = self.0.tables.read().unwrap_or_else(PoisonError::into_inner);
        tables.get(name).cloned()
    }
}

fn not_opened(table: &str) -> Error {
    Error::WrongType {
        table: table.to_owned(),
        reason: "`durable::Database::table` has not opened it with them, or panicked as it did"
            .to_owned(),
    }
}

impl CommitSink for Sink {
    type Record = Vec<Row>;

    fn load(&self, table: NewTable<'_>) -> Result<(), Failure> {
        let name = table.name();
        let filled = self.table(name).and_then(|stored| stored.fill(table));
        Ok(filled.ok_or_else(|| not_opened(name))?)
    }

    fn encode(&self, changes: &[Change<'_>]) -> Result<Vec<Row>, Failure> {
        let encode = |change: &Change<'_>| {
            let row = self
                .table(change.table())
                .and_then(|table| table.encode(change));
            row.unwrap_or_else(|| Err(not_opened(change.table())))
        };
        Ok(changes.iter().map(encode).collect::<Result<_, _>>()?)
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

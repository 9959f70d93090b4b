//! One table's rows, between their types and the bytes in the file.

use std::collections::HashMap;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::database::{Change, NewTable};
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::encoding::{Codec, Fault, Stack, UnknownFields};
use crate::file::{File, MOST_ROW_BYTES, Record};
use crate::loading::{self, Chunk};

/// A [`StoredTable`] of any types.
pub(crate) trait AnyTable: Send + Sync {
    /// Adds to `record` what the file needs for `change`.
    fn encode(
        &self,
        change: &Change<'_>,
        codec: &mut Codec<'_>,
        record: &mut Record,
    ) -> Result<(), Error>;
}

/// Loads a table with one pair of types. It returns `None` if the table is being opened with
/// others.
pub(crate) type Loader =
    fn(&File, UnknownFields, &mut NewTable<'_>) -> Option<Result<Arc<dyn AnyTable>, Error>>;

pub(crate) struct StoredTable<K, V> {
    name: Box<str>,
    /// The bytes in the file at open, for each key that would now be encoded otherwise or not at
    /// all, as after a field was added or skipped.
    old_bytes: HashMap<K, Vec<u8>>,
    values: PhantomData<fn() -> V>,
}

/// Some decoded rows, and their entries for [`StoredTable::old_bytes`].
type Decoded<K, V> = (Vec<(K, V)>, Vec<(K, Vec<u8>)>);

/// The error for a key that does not decode.
pub(crate) fn wrong_key(table: &str, fault: &Fault) -> Error {
    wrong_type(table, format!("a key: {fault}"))
}

/// The error for a value that does not decode.
pub(crate) fn wrong_value(table: &str, key: &impl Debug, fault: &Fault) -> Error {
    wrong_type(table, format!("the value of {key:?}: {fault}"))
}

/// The error for a row that cannot be stored.
pub(crate) fn unencodable(table: &str, key: &impl Debug, fault: &Fault) -> Error {
    let (table, reason) = (table.to_owned(), format!("{key:?}: {fault}"));
    Error::Unencodable { table, reason }
}

pub(crate) fn check_size(key: &[u8], value: &[u8]) -> Result<(), Fault> {
    match (key.len() + value.len()) as u64 > MOST_ROW_BYTES {
        true => Err(Fault::new(format_args!(
            "it takes more than {MOST_ROW_BYTES} bytes"
        ))),
        false => Ok(()),
    }
}

pub(crate) fn wrong_type(table: &str, reason: String) -> Error {
    let table = table.to_owned();
    Error::WrongType { table, reason }
}

impl<K, V> StoredTable<K, V>
where
    K: Key + Serialize + DeserializeOwned,
    V: Value + Serialize + DeserializeOwned,
{
    pub(crate) const LOADER: Loader = |file, unknown, table| {
        let loaded = Self::load(file, table.name(), unknown, table.rows()?);
        Some(loaded.map(|loaded| Arc::new(loaded) as _))
    };

    /// Reads the table's rows into `rows`, in the order of their keys.
    fn load(
        file: &File,
        name: &str,
        unknown: UnknownFields,
        rows: &mut Vec<(K, V)>,
    ) -> Result<Self, Error> {
        let contents = file.contents_of_unopened(&[name])?;
        let (stored, mut old_bytes) = (contents.table(name)?, HashMap::new());
        rows.reserve_exact(stored.most_rows()?);
        loading::load(
            &stored,
            size_of::<(K, V)>(),
            |chunk, stack| Self::decode(name, unknown, chunk, stack),
            |(more_rows, more_bytes): Decoded<K, V>| {
                rows.extend(more_rows);
                old_bytes.extend(more_bytes);
            },
        )?;
        rows.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        if let Some([(key, _), _]) = rows.array_windows().find(|[a, b]| a.0 == b.0) {
            return Err(wrong_type(name, format!("two keys both decode as {key:?}")));
        }
        Ok(Self {
            name: name.into(),
            old_bytes,
            values: PhantomData,
        })
    }

    fn decode(
        name: &str,
        unknown: UnknownFields,
        chunk: &mut Chunk<'_>,
        stack: &Stack,
    ) -> Result<Decoded<K, V>, Error> {
        let (mut rows, mut old_bytes) = (Vec::with_capacity(chunk.size_hint().0), Vec::new());
        let mut codec = Codec::new(stack);
        for (stored, value) in chunk {
            let key: K =
                (codec.decode(stored, unknown)).map_err(|fault| wrong_key(name, &fault))?;
            let value =
                (codec.decode(value, unknown)).map_err(|fault| wrong_value(name, &key, &fault))?;
            if !codec.encodes_as_stored(&key, stored) {
                old_bytes.push((key.clone(), stored.to_vec()));
            }
            rows.push((key, value));
        }
        Ok((rows, old_bytes))
    }

    /// The bytes that a row with this key has in the file. They decode as that key, so a write
    /// cannot land on another key's row.
    fn bytes_of(
        &self,
        key: &K,
        change: &Change<'_>,
        codec: &mut Codec<'_>,
    ) -> Result<Vec<u8>, Fault> {
        match self.old_bytes.get_key_value(key) {
            // An equal key may have been inserted since, with another spelling.
            Some((loaded, bytes)) if codec.are_alike(loaded, key) => Ok(bytes.clone()),
            _ => codec.encode_key(key, &|copy| change.drop_later(copy)),
        }
    }

    fn encode_row(
        &self,
        change: &Change<'_>,
        (key, value): (&K, Option<&V>),
        codec: &mut Codec<'_>,
        record: &mut Record,
    ) -> Result<(), Fault> {
        if let Some(replaced) = change.replaced_key() {
            record.push(&self.bytes_of(replaced, change, codec)?, None);
        }
        let key = self.bytes_of(key, change, codec)?;
        let value = value.map(|value| codec.encode_value(value, &|copy| change.drop_later(copy)));
        let value = value.transpose()?;
        check_size(&key, value.as_deref().unwrap_or_default())?;
        record.push(&key, value.as_deref());
        Ok(())
    }
}

impl<K, V> AnyTable for StoredTable<K, V>
where
    K: Key + Serialize + DeserializeOwned,
    V: Value + Serialize + DeserializeOwned,
{
    fn encode(
        &self,
        change: &Change<'_>,
        codec: &mut Codec<'_>,
        record: &mut Record,
    ) -> Result<(), Error> {
        let row = (change.row()).expect("a table keeps the types that it was loaded with");
        (self.encode_row(change, row, codec, record))
            .map_err(|fault| unencodable(&self.name, row.0, &fault))
    }
}

//! Turning a table's rows into rows of other types.

use std::collections::HashSet;
use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sgt_scheduler::{Key, Value};

use crate::Error;
use crate::encoding::{Codec, Fault, Job, Stack, UnknownFields, decode_old, with_enough_stack};
use crate::file::{TableBytes, TableContents};
use crate::loading::{self, Chunk};
use crate::table::{check_size, unencodable, wrong_key, wrong_value};

/// The table's rows, in chunks and in the order of their keys' bytes.
pub(crate) fn read<K, V>(
    name: &str,
    table: &TableContents<'_>,
    unknown: UnknownFields,
) -> Result<Vec<Vec<(K, V)>>, Error>
where
    K: DeserializeOwned + Debug + Send,
    V: DeserializeOwned + Send,
{
    let decode = |chunk: &mut Chunk<'_>, stack: &Stack| {
        let row = |(key, value)| {
            let key = decode_old(key, unknown, stack).map_err(|fault| wrong_key(name, &fault))?;
            let value = (decode_old(value, unknown, stack))
                .map_err(|fault| wrong_value(name, &key, &fault))?;
            Ok((key, value))
        };
        chunk.map(row).collect()
    };
    let mut chunks = Vec::new();
    loading::load(table, size_of::<(K, V)>(), decode, |rows| chunks.push(rows))?;
    Ok(chunks)
}

/// The bytes of what `convert` makes of each row. They are checked as a commit's are.
pub(crate) fn convert<K, V, NewK, NewV>(
    name: &str,
    chunks: Vec<Vec<(K, V)>>,
    mut convert: impl FnMut(K, V) -> (NewK, NewV),
) -> Result<TableBytes, Error>
where
    NewK: Key + Serialize + DeserializeOwned,
    NewV: Value + Serialize + DeserializeOwned,
{
    // Equal keys may have different bytes, so the keys themselves are compared.
    let (mut table, mut keys) = (TableBytes::new(), HashSet::new());
    for chunk in chunks {
        let rows = Vec::from_iter(chunk.into_iter().map(|(key, value)| convert(key, value)));
        let encoded = with_enough_stack(Job::Commit, |stack| {
            let mut codec = Codec::new(stack);
            let mut encode = |(key, value): &(NewK, NewV)| {
                encode_row(&mut codec, key, value).map_err(|fault| unencodable(name, key, &fault))
            };
            rows.iter().map(&mut encode).collect::<Result<Vec<_>, _>>()
        });
        table.extend(encoded.map_err(Error::Io)??);
        if let Some(key) = rows.into_iter().find_map(|(key, _)| keys.replace(key)) {
            let (table, key) = (name.to_owned(), format!("{key:?}"));
            return Err(Error::DuplicateKey { table, key });
        }
    }
    Ok(table)
}

fn encode_row<K, V>(codec: &mut Codec<'_>, key: &K, value: &V) -> Result<(Vec<u8>, Vec<u8>), Fault>
where
    K: Key + Serialize + DeserializeOwned,
    V: Value + Serialize + DeserializeOwned,
{
    let (key, value) = (
        codec.encode_key(key, &drop)?,
        codec.encode_value(value, &drop)?,
    );
    check_size(&key, &value)?;
    Ok((key, value))
}

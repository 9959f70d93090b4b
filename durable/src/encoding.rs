//! Keys and values as CBOR, which names a struct's fields, so that a changed type is noticed.

use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize};

/// Says what went wrong.
pub(crate) type Reason = String;

/// Replaces the contents of `bytes`.
pub(crate) fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) -> Result<(), Reason> {
    bytes.clear();
    ciborium::into_writer(value, bytes).map_err(|error| match error {
        ciborium::ser::Error::Value(reason) => reason,
        ciborium::ser::Error::Io(error) => error.to_string(),
    })
}

/// Refuses to leave anything unread, which the next write of the row would lose.
pub(crate) fn decode<T: DeserializeOwned>(
    mut bytes: &[u8],
    scratch: &mut Vec<u8>,
) -> Result<T, Reason> {
    // Some strings must fit in it whole.
    if scratch.len() < bytes.len() {
        scratch.resize(bytes.len(), 0);
    }
    match ciborium::de::from_reader_with_buffer(&mut bytes, scratch) {
        Ok(Whole(value)) if bytes.is_empty() => Ok(value),
        Ok(_) => Err("it has more items than the type".to_owned()),
        Err(ciborium::de::Error::Semantic(_, reason)) => Err(reason),
        Err(ciborium::de::Error::RecursionLimitExceeded) => {
            Err("it is nested too deeply".to_owned())
        }
        Err(_) => Err("it has another shape than the type".to_owned()),
    }
}

/// A `T` that has skipped no field.
struct Whole<T>(T);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut skipped = None;
        let value = serde_ignored::deserialize(deserializer, |path| {
            skipped.get_or_insert_with(|| path.to_string());
        })?;
        match skipped {
            None => Ok(Self(value)),
            Some(field) => Err(D::Error::custom(format_args!(
                "the type has no field `{field}`"
            ))),
        }
    }
}

//! The keys of rows and index entries. Their `Debug` text is what a cycle shows.

use std::fmt;

use gluesql_core::prelude::{Key, Result, Value};
use serde::{Deserialize, Serialize};

/// A SQL value as a key, with NULL last.
///
/// Equal values get one form. GlueSQL orders `0.0` and `-0.0` apart although they are equal, and
/// likewise NaNs, while sgt needs a key's order to agree with its equality.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Datum(Key);

impl Datum {
    pub(crate) const NULL: Self = Self(Key::None);

    pub(crate) fn new(value: Value) -> Result<Self> {
        let canonical = match value {
            Value::F32(float) if float.is_nan() => Value::F32(f32::NAN),
            Value::F64(float) if float.is_nan() => Value::F64(f64::NAN),
            Value::F32(0.0) => Value::F32(0.0),
            Value::F64(0.0) => Value::F64(0.0),
            Value::Decimal(decimal) => Value::Decimal(decimal.normalize()),
            other => other,
        };
        Key::try_from(canonical).map(Self)
    }

    pub(crate) fn to_value(&self) -> Value {
        self.0.clone().into()
    }
}

impl fmt::Debug for Datum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Key::Str(text) => write!(f, "'{}'", text.escape_debug()),
            _ => f.write_str(&String::from(self.to_value())),
        }
    }
}

/// Identifies a row of a table that has no primary key. Ids rise, so rows scan as inserted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct RowId {
    /// How many times the file had been opened.
    pub(crate) epoch: u64,
    pub(crate) serial: u64,
}

impl From<u128> for RowId {
    fn from(bits: u128) -> Self {
        Self {
            epoch: (bits >> 64) as u64,
            serial: bits as u64,
        }
    }
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum RowKey {
    Primary(Datum),
    Generated(RowId),
}

impl From<RowKey> for Key {
    fn from(key: RowKey) -> Self {
        match key {
            RowKey::Primary(Datum(key)) => key,
            RowKey::Generated(id) => Key::U128(u128::from(id.epoch) << 64 | u128::from(id.serial)),
        }
    }
}

impl fmt::Debug for RowKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Primary(datum) => datum.fmt(f),
            Self::Generated(id) => write!(f, "row {}.{}", id.epoch, id.serial),
        }
    }
}

/// The key of an index entry.
pub(crate) type EntryKey = (Datum, RowKey);

//! One change to a file, and the bytes in which a replicated log carries it.
//!
//! An update is a sequence of CBOR items, of which the first is a number for its kind:
//!
//! | Kind | Followed by |
//! |---|---|
//! | 0, commits | A [record](super::record) |
//! | 1, a rename | The old name and the new |
//! | 2, a drop | The name |
//! | 3, a migration | The name, the version, and a record of the new rows |

use std::collections::BTreeMap;

use ciborium_ll::Header;

use super::record::{self, Record};
use crate::Error;
use crate::encoding::{Input, push_header};

const COMMITS: u64 = 0;
const RENAME: u64 = 1;
const DROP: u64 = 2;
const REPLACE: u64 = 3;

/// The bytes of a whole table's keys and values.
pub(crate) type TableBytes = BTreeMap<Vec<u8>, Vec<u8>>;

/// A change to a table that is not open, which happens whole or not at all.
pub(crate) enum TableChange<'a> {
    /// The new name must be free.
    Rename(&'a str),
    Drop,
    Replace {
        rows: TableBytes,
        version: u64,
    },
}

pub(crate) enum Update<'a> {
    Commits(Vec<Record>),
    Table(&'a str, TableChange<'a>),
}

impl<'a> Update<'a> {
    pub(crate) fn encode(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut start = |kind, names: &[&str]| {
            push_header(&mut bytes, Header::Positive(kind));
            for name in names {
                push_header(&mut bytes, Header::Text(Some(name.len())));
                bytes.extend_from_slice(name.as_bytes());
            }
        };
        match self {
            Self::Commits(records) => {
                start(COMMITS, &[]);
                (records.into_iter()).for_each(|record| bytes.extend_from_slice(record.bytes()));
            }
            Self::Table(name, TableChange::Rename(new_name)) => start(RENAME, &[name, new_name]),
            Self::Table(name, TableChange::Drop) => start(DROP, &[name]),
            Self::Table(name, TableChange::Replace { rows, version }) => {
                start(REPLACE, &[name]);
                push_header(&mut bytes, Header::Positive(version));
                let mut record = Record::default();
                for (number, (key, value)) in rows.into_iter().enumerate() {
                    if number == 0 {
                        record.start_table(name);
                    }
                    record.push(&key, Some(&value));
                }
                bytes.extend_from_slice(record.bytes());
            }
        }
        bytes
    }

    pub(crate) fn decode(bytes: &'a [u8]) -> Result<Self, Error> {
        Self::read(Input(bytes)).ok_or_else(|| Error::Damaged {
            reason: "an update from its log is malformed, or is from a later release".to_owned(),
        })
    }

    fn read(mut input: Input<'a>) -> Option<Self> {
        let kind = number(&mut input)?;
        if kind == COMMITS {
            return Some(Self::Commits(vec![Record::from_bytes(input.0).ok()?]));
        }
        let name = text(&mut input)?;
        let change = match kind {
            RENAME => TableChange::Rename(text(&mut input)?),
            DROP => TableChange::Drop,
            REPLACE => {
                let version = number(&mut input)?;
                let rows = record::parse(std::mem::take(&mut input.0)).map(|write| {
                    let write = write.ok()?;
                    Some((write.key.to_vec(), write.value?.to_vec()))
                });
                let rows = rows.collect::<Option<_>>()?;
                TableChange::Replace { rows, version }
            }
            _ => return None,
        };
        input.0.is_empty().then_some(Self::Table(name, change))
    }
}

fn number(input: &mut Input<'_>) -> Option<u64> {
    match input.header().ok()? {
        Header::Positive(number) => Some(number),
        _ => None,
    }
}

fn text<'a>(input: &mut Input<'a>) -> Option<&'a str> {
    match input.header().ok()? {
        Header::Text(length) => str::from_utf8(input.take(length).ok()?).ok(),
        _ => None,
    }
}

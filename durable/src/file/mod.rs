//! The redb file. It holds bytes, and knows nothing of the rows' types.

mod changes;
mod contents;
mod copying;
mod journal;
mod layout;
mod record;
mod shared;
mod update;
mod writer;

pub(crate) use contents::{Bytes, Rows, TableContents};
pub(crate) use copying::{CopyFailure, copy};
pub(crate) use layout::{MOST_ROW_BYTES, Owner};
pub(crate) use record::Record;
pub(crate) use shared::File;
pub(crate) use update::{TableBytes, TableChange, Update};

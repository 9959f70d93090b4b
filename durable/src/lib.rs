//! A [`Database`] that keeps its commits in one [redb](https://www.redb.org) file.
//!
//! Every row of an open table is served from memory, so no transaction reads the file.
//!
//! ```
//! # mod sgt { pub use sgt_durable as durable; }
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop.sgt");
//! let db = sgt::durable::Database::open(&path)?;
//! let stock = db.table::<String, u32>("stock")?;
//! db.run(|txn| stock.update(txn, "tea", |count| Some(count.unwrap_or(0) + 5)))?;   // on disk now
//! drop(db);
//!
//! let db = sgt::durable::Database::open(&path)?;
//! let stock = db.table::<String, u32>("stock")?;
//! assert_eq!(db.get(&stock, "tea")?, Some(5));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod backup;
mod catalog;
mod database;
mod encoding;
mod error;
mod file;
#[doc(hidden)]
pub mod inspect;
mod loading;
mod migration;
mod options;
pub mod replica;
mod sink;
mod storage;
mod table;
mod tuning;

// Declared last, so that rustdoc lists these calls after those that open a database.
mod operations;

mod tasks;

pub use database::Database;
pub use error::Error;
pub use options::FileOptions;

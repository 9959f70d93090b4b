//! [GlueSQL](https://gluesql.org) on a durable sgt database: many connections, serializable
//! transactions and secondary indexes. Open a [`Database`], and give each client a [`Connection`].
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod connection;
mod database;
mod definition;
mod error;
mod index;
mod key;
mod predicate;
mod storage;
mod table;
mod transaction;

pub use connection::Connection;
pub use database::Database;
pub use error::Error;
#[doc(hidden)]
pub use storage::Storage;

//! TPC-C, revision 5.11: all five transactions, in the standard mix, with real range scans.
//!
//! `docs/benchmarks.md` lists where this departs from the specification.

mod access;
mod consistency;
mod database;
mod input;
mod load;
mod on_database;
mod on_mutex;
mod population;
mod run;
mod schema;
mod simulated;
mod table_txn;
mod tables;
#[cfg(test)]
mod tests;
mod transactions;

pub(crate) use load::{load, simulate};
pub(crate) use schema::Scale;

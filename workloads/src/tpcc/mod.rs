//! TPC-C, revision 5.11: all five transactions, in the standard mix, with real range scans.
//!
//! `docs/benchmarks.md` lists where this departs from the specification.

mod access;
mod consistency;
mod database;
mod input;
mod load;
mod on_mutex;
mod on_store;
mod population;
mod run;
mod schema;
mod simulated;
#[cfg(test)]
mod tests;
mod transactions;

pub(crate) use run::Run;
pub(crate) use schema::Scale;
pub(crate) use simulated::simulate;

//! BoMB, the bill-of-materials benchmark of Nemoto et al. (Oze, arXiv 2210.04179).
//!
//! One thread costs a factory's products again and again, in a long transaction that reads about
//! 20,000 rows and writes 100. Another is offered short transactions at a rate, which change what the
//! long one reads and read what it writes. `docs/command.md` lists the departures.

mod database;
mod engines;
mod long;
mod run;
mod schema;
mod short;
#[cfg(test)]
mod tests;

pub use database::{Body, Database, Length, Rows};
pub use engines::Engine;
pub use run::{Measurement, measure};
pub use schema::{Row, Scale};

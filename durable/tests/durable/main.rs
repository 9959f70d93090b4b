//! The durable database, through its public API and a simulated disk.

mod crashes;
mod disk;
mod files;
mod ledger;
mod types;

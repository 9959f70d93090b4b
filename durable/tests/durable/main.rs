//! The durable database, through its public API and a simulated disk.

mod crashes;
mod data_model;
mod depth;
mod disk;
mod encoding;
mod files;
mod keys;
mod ledger;
mod types;

//! The durable database, through its public API and a simulated disk.

mod backups;
mod crashes;
mod data_model;
mod depth;
mod disk;
mod encoding;
mod files;
mod interruptions;
mod journal;
mod keys;
mod ledger;
mod live;
mod operations;
mod read_only;
mod replicas;
mod state;
mod types;

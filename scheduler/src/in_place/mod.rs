//! The protocol of `Scheduler`, for an engine that writes in place and keeps one version of each
//! row.
//!
//! A table holds the accesses to each key that is in use. A new access gets an edge from each one
//! that it conflicts with. If another transaction has written the key and not committed, it is the
//! key's *holder*. The access then waits for the holder, so nobody reads data that may be undone.
//!
//! Start at [`access`]. The numbered rules are those of [`precedence`](crate::precedence).

mod access;
mod acquire;
mod commit;
mod entry;
mod kept_place;
mod key_stamps;
mod key_table;
mod load;
mod loading;
mod obstacle;
mod range_read;
mod release;
mod stamps;
mod state;
mod wounding;
mod writers;
mod written_keys;

pub(crate) use loading::Loading;
pub(crate) use obstacle::Wait;
pub(crate) use state::InPlace;

//! Bounding what the graph retains, and freeing it once nothing holds it back.

mod cascade;
mod cleanup;
mod expiry;
mod limit;
mod state;

pub(crate) use cleanup::{Cleanup, Releasing};
pub(crate) use expiry::oldest_open;
pub(crate) use state::Retention;

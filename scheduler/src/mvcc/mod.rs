//! The multi-version protocol, which the store and the STM share.
//!
//! Each key or variable is a [`Cell`], which holds a [`Chain`] of versions and the readers of the
//! newest one. A transaction buffers its writes, and its commit installs them as new versions. A
//! read takes the newest version that it can without closing a cycle, so it never fails on one.
//!
//! Start at [`transaction`]. The numbered rules are those of [`precedence`](crate::precedence).

mod accesses;
mod cell;
mod chain;
mod claims;
mod commit;
mod content;
mod data;
mod history;
mod keeping;
mod kept;
mod latched;
mod listing;
mod merges;
mod merging;
mod origin;
mod pauses;
mod reading;
mod release;
mod spare;
mod stamping;
mod state;
mod transaction;
mod uncontended;
mod undo;
mod write;
mod writers;

pub(crate) use accesses::{Accesses, Hold};
pub(crate) use cell::{Cell, CellKind};
pub(crate) use chain::Chain;
pub(crate) use claims::Claim;
pub(crate) use commit::{CommitHook, LateWrite};
pub(crate) use content::Content;
pub(crate) use data::Data;
pub(crate) use latched::{Age, Latched};
pub(crate) use listing::CellStamps;
pub(crate) use merges::{Check, Merge};
pub(crate) use reading::{read_declared, read_without_edge, snapshot_of};
pub(crate) use state::Mvcc;
pub(crate) use transaction::Target;
pub(crate) use undo::{Mark, Position};

//! The multi-version protocol, which the store and the STM share.
//!
//! Each key or variable is a [`Cell`], which holds a [`Chain`] of versions and the readers of the
//! newest one. A transaction buffers its writes, and its commit installs them as new versions. A
//! read takes the newest version that it can without closing a cycle, so it never fails on one.
//!
//! Cells of one type make a [table]. A transaction's [footprint] has a typed [part] for each table
//! that it touches, so a call on one table knows its types. Only the steps of the whole
//! transaction, such as its commit, go through [trait objects](any_part).
//!
//! Start at [`transaction`]. The numbered rules are those of [`precedence`](crate::precedence).

mod accesses;
mod any_part;
mod cell;
mod chain;
mod claims;
mod commit;
mod content;
mod data;
mod followers;
mod footprint;
mod history;
mod keeping;
mod kept;
mod latched;
mod latched_writes;
mod listing;
mod merges;
mod merging;
mod origin;
mod part;
mod pauses;
mod protocol;
mod reading;
mod release;
mod shown;
mod spare;
mod stamping;
mod state;
mod table;
mod table_id;
mod transaction;
mod uncontended;
mod undo;
mod write;
mod writers;

pub(crate) use accesses::{Accesses, Hold};
pub(crate) use cell::{Cell, CellKind};
pub(crate) use chain::Chain;
pub(crate) use claims::Claim;
pub(crate) use commit::CommitHook;
pub(crate) use content::Content;
pub(crate) use data::Data;
pub(crate) use followers::{CommitNumber, Follower, Publication, Publications, Replacement};
pub(crate) use footprint::Footprint;
pub(crate) use latched::{Age, Latched};
pub(crate) use merges::{Check, Merge};
pub(crate) use part::{Caller, Part};
pub(crate) use reading::snapshot_of;
pub(crate) use shown::{AnyKey, Selection, ShownWrite};
pub(crate) use state::Mvcc;
pub(crate) use table::{Qualified, TableState};
pub(crate) use table_id::{TableId, TableOf};
pub(crate) use transaction::Target;
pub(crate) use undo::{Mark, MarkChange, Position};

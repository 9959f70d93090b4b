//! Beginning, failing, ending and cleaning up a transaction, on memory that belongs to its thread.

mod cleanup;
mod lifecycle;
mod nesting;
mod pool;

pub(crate) use lifecycle::{FrontEnd, Status, Txn, Workspace};
pub(crate) use nesting::{ClosureScope, is_in_any_closure, is_in_closure_of};
pub(crate) use pool::{Engine, trim};

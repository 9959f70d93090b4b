//! Beginning, failing and ending a transaction, on memory that belongs to its thread.

mod lifecycle;
mod nesting;
mod pool;
mod protocol;
mod status;
mod workspace;

pub(crate) use lifecycle::Txn;
pub(crate) use nesting::{Closure, enclosing, is_in_any_closure, is_in_closure_of};
pub(crate) use pool::Pools;
pub(crate) use protocol::Protocol;
pub(crate) use status::{AttemptStatus, FailedAttempt, FailureReport, Status};
pub(crate) use workspace::Workspace;

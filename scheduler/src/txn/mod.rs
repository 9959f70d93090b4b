//! Beginning, failing, ending and cleaning up a transaction, on memory that belongs to its thread.

mod cleanup;
mod lifecycle;
mod nesting;
mod pool;
mod status;

pub(crate) use lifecycle::{FrontEnd, Pause, Txn, Workspace};
pub(crate) use nesting::{Closure, enclosing, is_in_any_closure, is_in_closure_of};
pub(crate) use pool::{Pools, take_exact, trim};
pub(crate) use status::{AttemptStatus, FailedAttempt, FailureReport, Status};

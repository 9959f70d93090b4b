//! Running a transaction again until it commits: attempts, backoff and priority.

mod attempts;
mod backoff;
mod body;
mod engine;
mod helper;

pub use attempts::Attempts;
pub use body::AsyncBody;
pub(crate) use engine::Engine;
pub(crate) use helper::{AttemptHook, FromTxn, Retryable, run, run_async, run_with_undo};

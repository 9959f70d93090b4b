//! Whether a call runs for a thread or for a task.

/// What a call suspends when it has to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WaitMode {
    Thread,
    Task,
}

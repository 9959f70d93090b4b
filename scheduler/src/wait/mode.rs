//! The two ways to wait: by blocking a thread, or by suspending a task.

/// What a call suspends when it has to wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WaitMode {
    Thread,
    Task,
}

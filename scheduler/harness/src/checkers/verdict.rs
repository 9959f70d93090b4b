//! What every checker returns.

/// `Err` says what is wrong with the history.
pub(super) type Verdict = Result<(), String>;

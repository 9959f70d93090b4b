//! Why a transaction or the whole program failed.

use std::io;

/// Why a transaction failed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Scheduler(#[from] sgt::Error),
    #[error("not committed: cannot write the log: {0}")]
    Log(io::Error),
    #[error("cannot write or repair the log, so a restart may or may not find this commit: {0}")]
    InDoubt(io::Error),
    #[error("the sum does not fit in 64 bits")]
    Overflow,
}

/// Why the program must stop.
pub(crate) type Failure = Box<dyn std::error::Error + Send + Sync>;

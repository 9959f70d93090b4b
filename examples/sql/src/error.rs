//! Why a statement failed.

use std::fmt;

use gluesql_core::error::Error as SqlError;

/// Why a statement failed.
#[derive(Debug, PartialEq)]
pub enum Error {
    /// The statement is invalid or breaks a constraint. It has changed nothing, and an open
    /// transaction can go on.
    Sql(SqlError),
    /// sgt refused the transaction. A conflict prints its cycle.
    Transaction(sgt::Error),
}

impl Error {
    /// Whether to run the transaction again from `BEGIN`.
    pub fn is_retryable(&self) -> bool {
        matches!(self, Self::Transaction(error) if error.is_retryable())
    }

    /// The cycle, if this is a conflict.
    pub fn cycle(&self) -> Option<&sgt::Cycle> {
        match self {
            Self::Sql(_) => None,
            Self::Transaction(error) => error.cycle(),
        }
    }
}

impl From<SqlError> for Error {
    fn from(error: SqlError) -> Self {
        Self::Sql(error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sql(SqlError::StorageMsg(message)) => f.write_str(message),
            Self::Sql(error) => error.fmt(f),
            Self::Transaction(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Error {}

/// An error for which GlueSQL has no variant.
pub(crate) fn message(text: impl Into<String>) -> SqlError {
    SqlError::StorageMsg(text.into())
}

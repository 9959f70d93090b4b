//! Why a node cannot start, or cannot do what it is asked.

use std::fmt;

use crate::id::NodeId;

/// Why a node cannot start, or cannot do what it is asked.
///
/// A leader's database gives it as the cause of `InDoubt`, `Stopped` or `Sink`. [`Error::of`] takes
/// it out again.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// Another node leads, or none does at the moment, or this one has lost touch with a majority.
    #[non_exhaustive]
    NotLeader {
        /// The node to ask instead, if one is known. It may have been lost since.
        leader: Option<NodeId>,
    },
    /// An argument, an option or a certificate is wrong, or does not fit the node's folder.
    #[non_exhaustive]
    Invalid {
        /// What is wrong.
        reason: String,
    },
    /// The node cannot be added or removed, and the voters are as they were.
    #[non_exhaustive]
    Refused {
        /// That node.
        node: NodeId,
        /// Why not.
        reason: String,
    },
    /// The node cannot use its folder or its port, or set up its database. It has stopped, and can
    /// be started again once the cause is mended.
    #[non_exhaustive]
    Failed {
        /// What it was doing, and what went wrong.
        reason: String,
    },
    /// The node has been [shut down](crate::Node::shutdown).
    ShutDown,
}

impl Error {
    /// The cause of a database's `error`, if that is its node. The database has then stopped for
    /// good, so ask the node for a new one.
    pub fn of(error: &sgt_scheduler::Error) -> Option<&Self> {
        use sgt_scheduler::Error::{InDoubt, Sink, Stopped};
        match error {
            Sink(cause) | InDoubt(cause) | Stopped(cause) => cause.downcast_ref(),
            _ => None,
        }
    }

    pub(crate) fn invalid(reason: impl fmt::Display) -> Self {
        let reason = reason.to_string();
        Self::Invalid { reason }
    }

    pub(crate) fn failed(doing: impl fmt::Display, cause: impl fmt::Display) -> Self {
        let reason = format!("{doing}: {cause}");
        Self::Failed { reason }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotLeader {
                leader: Some(leader),
            } => {
                write!(f, "this node is not the leader: node {leader} is")
            }
            Self::NotLeader { leader: None } => {
                f.write_str("this node is not the leader, and knows of none")
            }
            Self::Invalid { reason } | Self::Failed { reason } => f.write_str(reason),
            Self::Refused { node, reason } => {
                write!(f, "cannot add or remove node {node}: {reason}")
            }
            Self::ShutDown => f.write_str("the node has been shut down"),
        }
    }
}

impl std::error::Error for Error {}

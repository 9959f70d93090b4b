//! The names of nodes, folders and clusters.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The number of a node, which is unique in its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u64);

/// openraft's suite makes its ids so.
#[cfg(test)]
impl From<u64> for NodeId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A random number that a node's folder gets when it is made.
///
/// The cluster records it for each member. So a node that has lost its disk, and with it the votes
/// and entries that it promised to keep, is not taken for its former self.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FolderId(u64);

impl FolderId {
    pub(crate) fn random() -> Self {
        Self(rand::random())
    }
}

/// The id of the founder's folder. It tells apart two clusters that have the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ClusterId(pub(crate) FolderId);

//! The types with which openraft is used.

use std::fmt;

use bytes::Bytes;
use openraft::type_config::alias;
use serde::{Deserialize, Serialize};

use crate::id::{FolderId, NodeId};
use crate::tuning::PART_BYTES;

openraft::declare_raft_types!(
    pub(crate) Types: D = Part, R = (), NodeId = NodeId, Node = Member,
);

/// A term and the node that leads in it.
pub(crate) type LeaderId = alias::CommittedLeaderIdOf<Types>;
pub(crate) type Vote = alias::VoteOf<Types>;
pub(crate) type LogId = alias::LogIdOf<Types>;
pub(crate) type Entry = alias::EntryOf<Types>;
pub(crate) type Membership = openraft::Membership<NodeId, Member>;

/// What the cluster records of each of its nodes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) address: String,
    pub(crate) folder: FolderId,
}

/// A piece of one of the leader's [updates](sgt_durable::replica::Log::append), as an entry of the
/// log.
///
/// An update takes effect with its last part. A first part discards any update that is unfinished,
/// because its leader has been lost.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Part {
    pub(crate) is_first: bool,
    pub(crate) is_last: bool,
    pub(crate) bytes: Bytes,
}

impl Part {
    /// An empty update has one part too. It changes nothing.
    pub(crate) fn all_of(update: Bytes) -> impl Iterator<Item = Self> {
        let count = update.len().div_ceil(PART_BYTES).max(1);
        (0..count).map(move |number| Self {
            is_first: number == 0,
            is_last: number + 1 == count,
            bytes: update.slice(number * PART_BYTES..update.len().min((number + 1) * PART_BYTES)),
        })
    }
}

/// openraft traces entries, and the users' rows must stay out of that.
impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.bytes.len())
    }
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

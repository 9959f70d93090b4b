//! openraft's values in the form that they have on the disk and on the wire, which is CBOR.
//!
//! They are types of our own, so that a new release of openraft changes neither.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use openraft::type_config::alias::SnapshotMetaOf;
use openraft::{EntryPayload, StoredMembership};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::id::NodeId;
use crate::types::{self, Entry, LeaderId, Member, Part, Types};

pub(crate) fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) {
    ciborium::into_writer(value, bytes).expect("these types encode, and a Vec takes all");
}

pub(crate) fn decode<T: DeserializeOwned>(mut bytes: &[u8]) -> io::Result<T> {
    let value = ciborium::from_reader(&mut bytes).map_err(malformed)?;
    match bytes.is_empty() {
        true => Ok(value),
        false => Err(malformed("bytes are left over")),
    }
}

pub(crate) fn malformed(reason: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("malformed: {reason}"))
}

/// A term, the node that leads or wants to, and whether a majority has agreed. The order is
/// openraft's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Vote(pub(crate) u64, pub(crate) NodeId, pub(crate) bool);

impl From<types::Vote> for Vote {
    fn from(vote: types::Vote) -> Self {
        Self(vote.leader_id.term, vote.leader_id.node_id, vote.committed)
    }
}

impl From<Vote> for types::Vote {
    fn from(Vote(term, node_id, committed): Vote) -> Self {
        let leader_id = LeaderId { term, node_id };
        Self {
            leader_id,
            committed,
        }
    }
}

/// The term and the leader that made an entry, and its index. The order is openraft's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct LogId(pub(crate) u64, pub(crate) NodeId, pub(crate) u64);

impl LogId {
    pub(crate) fn index(self) -> u64 {
        self.2
    }
}

impl From<types::LogId> for LogId {
    fn from(id: types::LogId) -> Self {
        Self(id.leader_id.term, id.leader_id.node_id, id.index)
    }
}

impl From<LogId> for types::LogId {
    fn from(LogId(term, node_id, index): LogId) -> Self {
        Self::new(LeaderId { term, node_id }, index)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Membership {
    /// There are two sets while one replaces the other.
    pub(crate) voters: Vec<BTreeSet<NodeId>>,
    pub(crate) members: BTreeMap<NodeId, Member>,
}

impl From<&types::Membership> for Membership {
    fn from(membership: &types::Membership) -> Self {
        let members = membership.nodes().map(|(&id, member)| (id, member.clone()));
        Self {
            voters: membership.get_joint_config().clone(),
            members: members.collect(),
        }
    }
}

impl TryFrom<Membership> for types::Membership {
    type Error = io::Error;

    fn try_from(stored: Membership) -> io::Result<Self> {
        Self::new(stored.voters, stored.members).map_err(malformed)
    }
}

/// What an entry holds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Payload {
    Blank,
    Part(Part),
    Membership(Membership),
}

impl Payload {
    pub(crate) fn of(entry: Entry) -> (LogId, Self) {
        let payload = match entry.payload {
            EntryPayload::Blank => Self::Blank,
            EntryPayload::Normal(part) => Self::Part(part),
            EntryPayload::Membership(membership) => Self::Membership((&membership).into()),
        };
        (entry.log_id.into(), payload)
    }

    pub(crate) fn into_entry(self, id: LogId) -> io::Result<Entry> {
        let payload = match self {
            Self::Blank => EntryPayload::Blank,
            Self::Part(part) => EntryPayload::Normal(part),
            Self::Membership(membership) => EntryPayload::Membership(membership.try_into()?),
        };
        Ok(Entry {
            log_id: id.into(),
            payload,
        })
    }

    /// About what it takes in a message.
    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Blank => 0,
            Self::Part(part) => part.bytes.len(),
            Self::Membership(membership) => (membership.members.values())
                .map(|member| member.address.len() + 64)
                .sum(),
        }
    }
}

/// How far a node's file has applied the log. The file stores it with each change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Position {
    pub(crate) applied: Option<LogId>,
    /// The last one that was applied, with the id of its entry.
    pub(crate) membership: Option<(LogId, Membership)>,
}

impl Position {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(self, &mut bytes);
        bytes
    }

    pub(crate) fn from_bytes(bytes: Option<Vec<u8>>) -> io::Result<Self> {
        bytes.map_or_else(|| Ok(Self::default()), |bytes| decode(&bytes))
    }

    pub(crate) fn of(meta: &SnapshotMetaOf<Types>) -> Self {
        let last = &meta.last_membership;
        Self {
            applied: meta.last_log_id.map(Into::into),
            membership: (*last.log_id()).map(|id| (id.into(), last.membership().into())),
        }
    }

    pub(crate) fn into_meta(self) -> io::Result<SnapshotMetaOf<Types>> {
        let last_membership = match self.membership {
            Some((id, stored)) => StoredMembership::new(Some(id.into()), stored.try_into()?),
            None => StoredMembership::default(),
        };
        let last_log_id = self.applied.map(Into::into);
        Ok(SnapshotMetaOf::<Types> {
            last_log_id,
            last_membership,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Folders hold these bytes, so every later release must read them.
    #[test]
    fn format_1_is_read_and_written_as_it_was() {
        let position = b"\xa2gapplied\x83\x02\x01\x07jmembership\x82\x83\x00\x01\x00\
            \xa2fvoters\x81\x81\x01gmembers\xa1\x01\xa2gaddressca:1ffolder\x09";
        let read = Position::from_bytes(Some(position.to_vec())).unwrap();
        assert_eq!(read.applied, Some(LogId(2, NodeId(1), 7)));
        assert_eq!(
            Position::of(&read.into_meta().unwrap()).to_bytes(),
            position
        );

        let entries =
            b"\x82\x83\x02\x01\xf5\x82eBlank\xa1dPart\xa3his_first\xf5gis_last\xf4ebytesAx";
        let (read, mut written) = (decode::<(Vote, Vec<Payload>)>(entries).unwrap(), Vec::new());
        assert_eq!(read.0, Vote(2, NodeId(1), true));
        encode(&read, &mut written);
        assert_eq!(written, entries);
    }
}

//! What nodes say to one another.

use std::io;

use serde::{Deserialize, Serialize};

use crate::format::{LogId, Payload, Position, Vote, malformed};
use crate::id::{ClusterId, FolderId, NodeId};

/// The version of these messages.
pub(super) const PROTOCOL: u64 = 1;

/// No term or index comes near this, so adding to one cannot overflow.
const MOST_COUNT: u64 = u64::MAX / 2;

#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    pub(super) protocol: u64,
    pub(super) cluster_name: String,
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    /// The caller's cluster, and the folder that it has on record for the node that it calls.
    /// Without them it only asks who is there, and can send no request.
    pub(super) as_member: Option<(ClusterId, FolderId)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub(crate) folder: FolderId,
    pub(crate) cluster: Option<ClusterId>,
}

/// The answer to a [`Hello`]. A refusal says why.
pub(super) type Greeting = Result<Welcome, String>;

#[derive(Serialize, Deserialize)]
pub(super) struct Request {
    /// The sender's own.
    pub(super) vote: Vote,
    pub(super) ask: Ask,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Ask {
    Append {
        previous: Option<LogId>,
        entries: Vec<(LogId, Payload)>,
        committed: Option<LogId>,
    },
    Vote {
        last: Option<LogId>,
        /// The sender only asks whether it would get the vote.
        is_trial: bool,
        /// The leader that has asked the sender to take over, if any.
        asked_by: Option<Vote>,
    },
    HandOver {
        to: NodeId,
        last: Option<LogId>,
    },
    /// The `bytes` of a durable file follow the message.
    Install {
        position: Position,
        bytes: u64,
    },
}

#[derive(Serialize, Deserialize)]
pub(super) enum Reply {
    Appended(Option<LogId>),
    Conflict(LogId),
    HigherVote(Vote),
    Voted {
        vote: Vote,
        is_granted: bool,
        last: Option<LogId>,
    },
    HandedOver,
    Installed(Vote),
}

impl Request {
    /// Checks what openraft takes for granted of a request from `sender`.
    pub(super) fn check(&self, sender: NodeId) -> io::Result<()> {
        let Vote(term, node, is_elected) = self.vote;
        let is_known = |id: &LogId| (id.0, id.1) <= (term, node) && id.index() < MOST_COUNT;
        let is_sound = match &self.ask {
            Ask::Append {
                previous,
                entries,
                committed,
            } => {
                let ids = entries.iter().map(|&(id, _)| id);
                let before = std::iter::once(*previous).chain(ids.clone().map(Some));
                let follows = |(before, id): (Option<LogId>, LogId)| {
                    before < Some(id) && id.index() == before.map_or(0, |last| last.index() + 1)
                };
                is_elected
                    && previous.iter().chain(committed).all(is_known)
                    && ids.clone().all(|id| is_known(&id))
                    && before.zip(ids).all(follows)
            }
            Ask::Vote { last, .. } => !is_elected && last.iter().all(is_known),
            Ask::HandOver { last, .. } => is_elected && last.iter().all(is_known),
            Ask::Install { position, .. } => {
                let membership = position.membership.as_ref().map(|&(id, _)| id);
                is_elected
                    && position.applied.iter().all(is_known)
                    && membership.is_some()
                    && membership <= position.applied
            }
        };
        match is_sound && node == sender && term < MOST_COUNT {
            true => Ok(()),
            false => Err(malformed("a request that no node would send")),
        }
    }
}

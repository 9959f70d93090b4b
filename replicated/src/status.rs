//! What a node knows of itself and its cluster.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use openraft::async_runtime::WatchReceiver;

use crate::error::Error;
use crate::id::NodeId;
use crate::shared::{Role, Shared};

/// What one node knows, from [`Node::status`](crate::Node::status). It asks no other, so a node
/// that is cut off shows what it last heard.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// This node.
    pub id: NodeId,
    /// Where it listens for its peers.
    pub listening_on: SocketAddr,
    /// The leader, if it has heard from one within the timeout. It is this node only while it has a
    /// database.
    pub leader: Option<NodeId>,
    /// The cluster's nodes. Until this one has heard of them, these are the peers that it was
    /// started with, and none is a voter.
    pub peers: BTreeMap<NodeId, Peer>,
    /// The number of the last entry of the log that its file has. An entry is about one batch of
    /// commits. A node that has stopped keeps showing its last.
    pub applied: u64,
    /// The size of its log on the disk.
    pub log_bytes: u64,
    /// Why it has stopped, if it has.
    pub stopped: Option<Error>,
}

/// One node in a [`Status`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Peer {
    /// Where the others call it.
    pub address: String,
    /// Whether it counts towards a majority. One that is being added does once it has caught up.
    pub is_voter: bool,
    /// The number of the last entry that it has stored. Only the leader knows.
    pub stored: Option<u64>,
    /// Why the last call to it failed, if it did. A follower makes no calls, and shows none. A new
    /// node shows here that it waits for the founder.
    pub problem: Option<String>,
}

pub(crate) fn of(shared: &Shared, listening_on: SocketAddr) -> Status {
    let id = shared.settings.id;
    let leader = match shared.prepared() {
        Ok(_) => Some(id),
        Err(Error::NotLeader { leader }) => leader,
        Err(_) => None,
    };
    let stopped = match &*shared.role.borrow() {
        Role::Stopped(cause) => Some(cause.clone()),
        _ => None,
    };
    let makes_calls = stopped.is_none() && leader.is_none_or(|leader| leader == id);
    let peer = |node, address: &String| Peer {
        address: address.clone(),
        is_voter: false,
        stored: None,
        problem: shared.dialer.problem(node).filter(|_| makes_calls),
    };
    let given = (shared.settings.peers.iter()).map(|(&node, address)| (node, peer(node, address)));
    let (mut peers, log_bytes) = (BTreeMap::from_iter(given), 0);
    if let Some(founder) = peers.get_mut(&shared.settings.founder())
        && shared.settings.founder() != id
        && stopped.is_none()
    {
        founder.problem =
            Some("waiting for it to found a cluster, or for a leader to add this node".to_owned());
    }
    let participant = shared.participant.read();
    let applied = shared.applied_at_the_end.get().copied().unwrap_or(0);
    let mut status = Status {
        id,
        listening_on,
        leader,
        peers,
        applied,
        log_bytes,
        stopped,
    };
    if let Some(participant) = &*participant {
        let metrics = participant.raft.metrics().borrow_watched().clone();
        status.applied = participant.applied();
        status.log_bytes = participant.folder.log.bytes();
        let membership = metrics.membership_config.membership();
        let stored = metrics.replication.unwrap_or_default();
        let members = BTreeMap::from_iter(membership.nodes().map(|(&node, member)| {
            let is_voter = membership.voter_ids().any(|voter| voter == node);
            let stored = stored
                .get(&node)
                .and_then(|last| Some(last.as_ref()?.index));
            (
                node,
                Peer {
                    is_voter,
                    stored,
                    ..peer(node, &member.address)
                },
            )
        }));
        if !members.is_empty() {
            status.peers = members;
        }
    }
    status
}

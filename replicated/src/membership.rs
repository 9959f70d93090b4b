//! Adding and removing nodes, and handing the lead over.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
use openraft::async_runtime::WatchReceiver;
use openraft::errors::{ClientWriteError, RaftError};
use openraft::{ChangeMembers, ReadPolicy};
use tokio::sync::MutexGuard;
use tokio::time::{sleep, timeout};

use crate::error::Error;
use crate::id::NodeId;
use crate::network::CallKind;
use crate::shared::{Participant, Role, Shared};
use crate::types::{Member, Membership};

pub(crate) enum Change {
    Add { address: String },
    Remove,
}

/// Makes a `change` for as long as this node leads.
pub(crate) async fn change(shared: Arc<Shared>, node: NodeId, change: Change) -> Result<(), Error> {
    let mut role = shared.role.subscribe();
    shared.prepared()?;
    let participant = shared.participant.read().clone();
    let participant = &*participant.ok_or_else(|| shared.why_not_leading())?;
    let changing = Changing {
        shared: &shared,
        participant,
        node,
    };
    let work = async {
        // A leader that has been replaced must not answer that there is nothing to do.
        let barrier = participant
            .raft
            .ensure_linearizable(ReadPolicy::ReadIndex)
            .await;
        barrier.map_err(|_| shared.why_not_leading())?;
        match change {
            Change::Add { address } => changing.add(address).await,
            Change::Remove => changing.remove().await,
        }
    };
    tokio::select! {
        biased;
        outcome = work => outcome,
        _ = role.changed() => Err(shared.why_not_leading()),
    }
}

/// The voters change in two steps, between which a majority of both the old and the new is needed.
/// This takes the second step for each leader that was lost before it.
pub(crate) async fn finish_changes(shared: Arc<Shared>, participant: Arc<Participant>) {
    let mut role = shared.role.subscribe();
    while role.changed().await.is_ok() {
        if matches!(*role.borrow(), Role::Leading(..)) {
            drop(take_turn(&participant).await);
        }
    }
}

/// Waits until no other change is under way, and finishes any that was left half done.
async fn take_turn(participant: &Participant) -> MutexGuard<'_, ()> {
    let turn = participant.changing_members.lock().await;
    if membership(participant).get_joint_config().len() > 1 {
        let no_more = ChangeMembers::AddVoterIds(BTreeSet::new());
        // If this leader is lost too, the next one tries.
        drop(participant.raft.change_membership(no_more, false).await);
    }
    turn
}

/// If this node leads, asks the voter with the most entries to take over. The others then need
/// not wait for a timeout.
pub(crate) async fn hand_over(shared: &Shared, participant: &Participant) {
    let (raft, me) = (&participant.raft, shared.settings.id);
    let stored = raft
        .metrics()
        .borrow_watched()
        .replication
        .clone()
        .unwrap_or_default();
    let is_fit = |&voter: &NodeId| voter != me && shared.dialer.problem(voter).is_none();
    let voters = raft.voter_ids().filter(is_fit);
    let answered = participant.clients.handed_over.notified();
    if raft.is_leader()
        && let Some(next) = voters.max_by_key(|voter| stored.get(voter))
        && raft.trigger().transfer_leader(next).await.is_ok()
    {
        drop(timeout(shared.settings.options.timeout, answered).await);
    }
}

fn membership(participant: &Participant) -> Membership {
    let metrics = participant.raft.server_metrics();
    metrics
        .borrow_watched()
        .membership_config
        .membership()
        .clone()
}

struct Changing<'c> {
    shared: &'c Shared,
    participant: &'c Participant,
    node: NodeId,
}

impl Changing<'_> {
    fn refused(&self, reason: impl fmt::Display) -> Error {
        Error::Refused {
            node: self.node,
            reason: reason.to_string(),
        }
    }

    /// Returns the index of the entry that made the change.
    async fn propose(&self, edit: ChangeMembers<NodeId, Member>) -> Result<u64, Error> {
        match self.participant.raft.change_membership(edit, false).await {
            Ok(response) => Ok(response.log_id().index),
            Err(RaftError::APIError(ClientWriteError::ChangeMembershipError(cause))) => {
                Err(self.refused(cause))
            }
            Err(_) => Err(self.shared.why_not_leading()),
        }
    }

    /// The node gets its vote only once it has caught up, so that no commit has to wait for that.
    async fn add(&self, address: String) -> Result<(), Error> {
        let Self {
            shared,
            participant,
            node,
        } = *self;
        shared.settings.check_has_company()?;
        shared.settings.check_address(&address)?;
        let found = shared.dialer.identify(node, &address).await;
        let found = found.map_err(|cause| self.refused(cause))?;
        if found
            .cluster
            .is_some_and(|cluster| cluster != participant.clients.cluster)
        {
            return Err(self.refused("it belongs to another cluster"));
        }
        let turn = take_turn(participant).await;
        let (member, now) = (
            Member {
                address,
                folder: found.folder,
            },
            membership(participant),
        );
        if now.get_node(&node).is_some_and(|known| *known != member) {
            return Err(
                self.refused("it is a member with another folder or address, so remove it first")
            );
        }
        if now.voter_ids().any(|voter| voter == node) {
            return Ok(());
        }
        shared.dialer.forget(node, CallKind::Message);
        shared.dialer.forget(node, CallKind::Snapshot);
        let added = ChangeMembers::AddNodes(BTreeMap::from([(node, member.clone())]));
        let (mut goal, mut set_at) = (self.propose(added).await?, Instant::now());
        // Catching up can take long, and other changes go on meanwhile.
        drop(turn);
        loop {
            let turn = take_turn(participant).await;
            if membership(participant).get_node(&node) != Some(&member) {
                return Err(self.refused("it was removed while it caught up"));
            }
            if self.has_stored(goal) && set_at.elapsed() > shared.settings.options.timeout {
                // Much may have been written since that goal was set.
                (goal, set_at) = (participant.applied(), Instant::now());
            }
            if self.has_stored(goal) {
                return self
                    .propose(ChangeMembers::AddVoterIds([node].into()))
                    .await
                    .map(drop);
            }
            if let Some(problem) = self.why_it_cannot_catch_up(&member).await {
                self.propose(ChangeMembers::RemoveNodes([node].into()))
                    .await?;
                return Err(self.refused(format_args!("it cannot catch up: {problem}")));
            }
            drop(turn);
            sleep(shared.settings.heartbeat()).await;
        }
    }

    async fn why_it_cannot_catch_up(&self, member: &Member) -> Option<String> {
        let problem = |kind| self.shared.dialer.lasting_problem(self.node, kind);
        match problem(CallKind::Message) {
            // openraft answers nothing while it installs a snapshot, but the node still greets.
            Some(silence) if !self.is_up(self.node, member).await => Some(silence),
            _ => problem(CallKind::Snapshot),
        }
    }

    fn has_stored(&self, index: u64) -> bool {
        let metrics = self.participant.raft.metrics();
        let metrics = metrics.borrow_watched();
        let stored = metrics
            .replication
            .as_ref()
            .and_then(|all| *all.get(&self.node)?);
        stored.is_some_and(|last| last.index >= index)
    }

    async fn is_up(&self, node: NodeId, member: &Member) -> bool {
        node == self.shared.settings.id
            || (self.shared.dialer.identify(node, &member.address).await)
                .is_ok_and(|found| found.folder == member.folder)
    }

    async fn remove(&self) -> Result<(), Error> {
        let _turn = take_turn(self.participant).await;
        let (now, node) = (membership(self.participant), self.node);
        if now.get_node(&node).is_none() {
            return Ok(());
        }
        if now.voter_ids().all(|voter| voter != node) {
            return self
                .propose(ChangeMembers::RemoveNodes([node].into()))
                .await
                .map(drop);
        }
        // Without a majority of those who remain, the cluster would stop in the middle of the
        // change.
        let rest = now
            .nodes()
            .filter(|&(&id, _)| id != node && now.voter_ids().any(|voter| voter == id));
        let answers = join_all(rest.map(|(&id, member)| self.is_up(id, member))).await;
        let (up, all) = (
            answers.iter().filter(|&&is_up| is_up).count(),
            answers.len(),
        );
        match all {
            0 => Err(self.refused("it is the only voter")),
            _ if up <= all / 2 => Err(self.refused(format_args!(
                "only {up} of the {all} other voters can be reached, which is no majority"
            ))),
            _ => self
                .propose(ChangeMembers::RemoveVoters([node].into()))
                .await
                .map(drop),
        }
    }
}

//! Sending openraft's requests to a peer.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::v2::RaftNetworkV2;
use openraft::network::{RPCOption, RaftNetworkFactory};
use openraft::raft::{
    AppendEntriesRequest, AppendError, AppendResult, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use openraft::type_config::alias::SnapshotOf;
use tokio::sync::Notify;

use super::connection::{Connection, within};
use super::dialer::{CallKind, Dialer};
use super::message::{Ask, Reply, Request};
use crate::format::{Payload, malformed};
use crate::id::{ClusterId, NodeId};
use crate::storage::SnapshotData;
use crate::tuning::MOST_GREETING_BYTES;
use crate::types::{Member, Types, Vote};

#[derive(Clone)]
pub(crate) struct Clients {
    pub(crate) dialer: Arc<Dialer>,
    pub(crate) cluster: ClusterId,
    /// Notified when the node that was asked to take the lead has answered, or cannot be reached.
    pub(crate) handed_over: Arc<Notify>,
    /// The index up to which the log is to be trimmed. openraft puts that off for as long as a peer
    /// is being sent those entries. So `append_entries` refuses them, and that peer gets a
    /// snapshot.
    pub(crate) trimmed_to: Arc<AtomicU64>,
}

impl RaftNetworkFactory<Types> for Clients {
    type Network = Client;

    async fn new_client(&mut self, node: NodeId, member: &Member) -> Client {
        Client {
            shared: self.clone(),
            node,
            member: member.clone(),
            idle: None,
        }
    }
}

pub(crate) struct Client {
    shared: Clients,
    node: NodeId,
    member: Member,
    /// A call takes it out, and puts it back only once it has its reply.
    idle: Option<Connection>,
}

fn wrong_reply() -> Unreachable<Types> {
    Unreachable::new(&malformed("a reply to another kind of request"))
}

impl Client {
    async fn connection(&mut self) -> io::Result<Connection> {
        if let Some(connection) = self.idle.take() {
            return Ok(connection);
        }
        let Clients {
            dialer, cluster, ..
        } = &self.shared;
        let as_member = Some((*cluster, self.member.folder));
        Ok(dialer
            .dial(self.node, &self.member.address, as_member)
            .await?
            .0)
    }

    fn note<T>(&self, kind: CallKind, outcome: io::Result<T>) -> Result<T, Unreachable<Types>> {
        (self.shared.dialer.note(self.node, kind, outcome))
            .map_err(|error| Unreachable::new(&error))
    }

    async fn call(&mut self, vote: Vote, ask: Ask) -> Result<Reply, Unreachable<Types>> {
        let settings = &self.shared.dialer.settings;
        let limit = match &ask {
            Ask::Append { entries, .. } if !entries.is_empty() => settings.time_to_store(),
            _ => settings.options.timeout,
        };
        let exchange = async {
            let mut connection = self.connection().await?;
            let reply = within(limit, async {
                connection
                    .send(&Request {
                        vote: vote.into(),
                        ask,
                    })
                    .await?;
                connection.receive(MOST_GREETING_BYTES).await
            });
            reply.await.inspect(|_| self.idle = Some(connection))
        };
        let outcome = exchange.await;
        self.note(CallKind::Message, outcome)
    }

    async fn ask_for_vote(
        &mut self,
        request: VoteRequest<Types>,
        is_trial: bool,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        let last = request.last_log_id.map(Into::into);
        let ask = Ask::Vote {
            last,
            is_trial,
            asked_by: request.leadership_transfer_from.map(Into::into),
        };
        match self.call(request.vote, ask).await? {
            Reply::Voted {
                vote,
                is_granted,
                last,
            } => Ok(VoteResponse::new(
                Vote::from(vote),
                last.map(Into::into),
                is_granted,
            )),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn send_snapshot(
        &mut self,
        vote: Vote,
        data: SnapshotData,
    ) -> Result<Reply, Unreachable<Types>> {
        // A new connection shows that the peer is there, before the file is copied for it.
        self.idle = None;
        let connection = self.connection().await;
        let mut connection = self.note(CallKind::Message, connection)?;
        let limit = self.shared.dialer.settings.time_to_store();
        let send = async move {
            let backup = data.back_up().await?;
            let mut file = tokio::fs::File::open(&backup.path).await?;
            let bytes = file.metadata().await?.len();
            let ask = Ask::Install {
                position: backup.position,
                bytes,
            };
            within(
                limit,
                connection.send(&Request {
                    vote: vote.into(),
                    ask,
                }),
            )
            .await?;
            connection.send_file(&mut file, bytes, limit).await?;
            connection.receive(MOST_GREETING_BYTES).await
        };
        let named = |error| {
            io::Error::other(format!(
                "a snapshot failed, as when a disk is full: {error}"
            ))
        };
        let outcome = self.note(CallKind::Snapshot, send.await.map_err(named));
        if outcome.is_err() {
            // Each try copies the whole file.
            tokio::time::sleep(self.shared.dialer.settings.options.timeout).await;
        }
        outcome
    }
}

impl RaftNetworkV2<Types> for Client {
    type SnapshotData = SnapshotData;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendResult<Types>, RPCError<Types>> {
        let first = request.entries.first().map(|entry| entry.log_id.index);
        if first.is_some_and(|first| first <= self.shared.trimmed_to.load(Relaxed)) {
            return Err(Unreachable::new(&io::Error::other("it lags behind the log")).into());
        }
        let ask = Ask::Append {
            previous: request.prev_log_id.map(Into::into),
            entries: request.entries.into_iter().map(Payload::of).collect(),
            committed: request.leader_commit.map(Into::into),
        };
        match self.call(request.vote, ask).await? {
            Reply::Appended(last) => {
                if first.is_some() {
                    self.shared.dialer.forget(self.node, CallKind::Snapshot);
                }
                Ok(Ok(last.map(Into::into)))
            }
            Reply::Conflict(id) => Ok(Err(AppendError::Conflict {
                log_id: id.into(),
                hint: None,
            })),
            Reply::HigherVote(vote) => Ok(Err(AppendError::HigherVote(vote.into()))),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.ask_for_vote(request, false).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.ask_for_vote(request, true).await
    }

    /// The peer gets the file as it is now. If that is later than `snapshot.meta`, the leader only
    /// sends some entries that the peer has already.
    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, SnapshotData>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let reply = tokio::select! {
            closed = cancel => return Err(closed.into()),
            reply = self.send_snapshot(vote, snapshot.snapshot) => reply?,
        };
        match reply {
            Reply::Installed(vote) => Ok(SnapshotResponse::new(vote.into())),
            _ => Err(wrong_reply().into()),
        }
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        let last = request.last_log_id().map(|&id| id.into());
        let ask = Ask::HandOver {
            to: *request.to_node_id(),
            last,
        };
        let reply = self.call(*request.from_leader(), ask).await;
        if *request.to_node_id() == self.node {
            self.shared.handed_over.notify_waiters();
        }
        match reply? {
            Reply::HandedOver => Ok(Ok(())),
            _ => Err(wrong_reply().into()),
        }
    }
}

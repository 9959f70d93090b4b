//! Accepting other nodes' connections, and passing their requests to openraft.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use openraft::async_runtime::WatchReceiver;
use openraft::raft::{AppendEntriesRequest, AppendError, TransferLeaderRequest, VoteRequest};
use openraft::type_config::alias::SnapshotOf;
use rustls::pki_types::CertificateDer;
use tempfile::NamedTempFile;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::SetOnce;
use tokio::task::JoinHandle;
use tokio_rustls::TlsAcceptor;

use super::connection::{Connection, prepare, within};
use super::message::{Ask, Greeting, Hello, PROTOCOL, Reply, Request, Welcome};
use crate::format::{LogId, Payload, Position};
use crate::id::NodeId;
use crate::settings::Settings;
use crate::storage::{Folder, Machine, SnapshotData};
use crate::tls;
use crate::tuning::{
    MOST_GREETING_BYTES, MOST_GREETINGS, MOST_MESSAGE_BYTES, MOST_UNAPPLIED_BYTES,
};
use crate::types::Types;

pub(crate) type Raft = openraft::Raft<Types, Machine>;

pub(crate) struct Server {
    pub(crate) settings: Arc<Settings>,
    pub(crate) folder: Arc<Folder>,
    /// It is started once the folder is bound to a cluster.
    pub(crate) raft: SetOnce<Raft>,
    /// The entries that have come since the file had last caught up.
    pub(crate) unapplied_bytes: AtomicUsize,
}

impl Server {
    pub(crate) async fn accept(self: Arc<Self>, listener: TcpListener) {
        let mut greetings = VecDeque::<JoinHandle<()>>::new();
        loop {
            let (socket, from) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    // The process may be out of file descriptors for a while.
                    tracing::warn!(target: "sgt", %error, "cannot accept a connection");
                    tokio::time::sleep(self.settings.heartbeat()).await;
                    continue;
                }
            };
            greetings.retain(|greeting| !greeting.is_finished());
            if greetings.len() == MOST_GREETINGS {
                greetings.pop_front().inspect(|oldest| oldest.abort());
            }
            let server = Arc::clone(&self);
            let report =
                move |error| tracing::warn!(target: "sgt", %from, %error, "closed a connection");
            greetings.push_back(tokio::spawn(async move {
                match within(server.settings.options.timeout, server.greet(socket)).await {
                    Ok(Some((connection, peer))) => {
                        tokio::spawn(async move {
                            server.serve(connection, peer).await.map_err(report)
                        });
                    }
                    Ok(None) => {}
                    Err(error) => report(error),
                }
            }));
        }
    }

    /// Returns the connection of a member, and its id.
    async fn greet(&self, socket: TcpStream) -> io::Result<Option<(Connection, NodeId)>> {
        prepare(&socket)?;
        let (mut connection, certificate) = match &self.settings.options.tls {
            None => (Connection::new(socket), None),
            Some(tls) => {
                let stream = TlsAcceptor::from(Arc::clone(&tls.server))
                    .accept(socket)
                    .await?;
                let chain = stream.get_ref().1.peer_certificates();
                let certificate = chain.and_then(<[_]>::first).cloned();
                (Connection::new(stream), certificate)
            }
        };
        let hello: Hello = connection.receive(MOST_GREETING_BYTES).await?;
        let greeting = self.admit(&hello, certificate.as_ref()).await;
        connection.send(&greeting).await?;
        greeting.map_err(io::Error::other)?;
        Ok(hello.as_member.map(|_| (connection, hello.from)))
    }

    /// A refusal is worded for the caller's status.
    async fn admit(&self, hello: &Hello, certificate: Option<&CertificateDer<'_>>) -> Greeting {
        let Settings { id, options, .. } = &*self.settings;
        let (folder, from) = (&self.folder, hello.from);
        if options.tls.is_some() {
            let name =
                tls::name_of(from, &options.cluster_name).map_err(|error| error.to_string())?;
            if !certificate.is_some_and(|certificate| tls::has_name(certificate, &name)) {
                return Err(format!(
                    "the caller's certificate is not that of node {from} in its cluster"
                ));
            }
        }
        if hello.protocol != PROTOCOL {
            return Err(format!(
                "it speaks version {PROTOCOL} of the protocol, not {}",
                hello.protocol
            ));
        }
        if hello.cluster_name != options.cluster_name {
            let name = &options.cluster_name;
            return Err(format!("its cluster has another name, {name:?}"));
        }
        if hello.to != *id {
            return Err(format!("it is node {id}, not {}", hello.to));
        }
        if let Some((cluster, expected)) = hello.as_member {
            if expected != folder.id {
                return Err("it has a new folder, so remove the node and add it again".to_owned());
            }
            if !folder
                .bind(cluster)
                .await
                .map_err(|error| folder.failed(error).to_string())?
            {
                return Err("it belongs to another cluster".to_owned());
            }
        }
        Ok(Welcome {
            folder: folder.id,
            cluster: *folder.cluster.borrow(),
        })
    }

    async fn serve(&self, mut connection: Connection, peer: NodeId) -> io::Result<()> {
        let (raft, limit) = (self.raft.wait().await, self.settings.time_to_store());
        while connection.has_more().await {
            let request: Request = within(limit, connection.receive(MOST_MESSAGE_BYTES)).await?;
            request.check(peer)?;
            let reply = self.answer(raft, request, &mut connection).await?;
            within(limit, connection.send(&reply)).await?;
        }
        Ok(())
    }

    async fn answer(
        &self,
        raft: &Raft,
        request: Request,
        connection: &mut Connection,
    ) -> io::Result<Reply> {
        let vote = request.vote.into();
        Ok(match request.ask {
            Ask::Append {
                previous,
                entries,
                committed,
            } => {
                self.make_room(raft, &entries).await?;
                let entries = (entries.into_iter()).map(|(id, payload)| payload.into_entry(id));
                let request = AppendEntriesRequest {
                    vote,
                    prev_log_id: previous.map(Into::into),
                    entries: entries.collect::<Result<_, _>>()?,
                    leader_commit: committed.map(Into::into),
                };
                match raft
                    .append_entries(request)
                    .await
                    .map_err(io::Error::other)?
                {
                    Ok(last) => Reply::Appended(last.map(Into::into)),
                    Err(AppendError::Conflict { log_id, .. }) => Reply::Conflict(log_id.into()),
                    Err(AppendError::HigherVote(vote)) => Reply::HigherVote(vote.into()),
                }
            }
            Ask::Vote {
                last,
                is_trial,
                asked_by,
            } => {
                let mut request = VoteRequest::new(vote, last.map(Into::into));
                request.leadership_transfer_from = asked_by.map(Into::into);
                let response = match is_trial {
                    true => raft.pre_vote(request).await,
                    false => raft.vote(request).await,
                };
                let response = response.map_err(io::Error::other)?;
                Reply::Voted {
                    vote: response.vote.into(),
                    is_granted: response.vote_granted,
                    last: response.last_log_id.map(Into::into),
                }
            }
            Ask::HandOver { to, last } => {
                let request = TransferLeaderRequest::new(vote, to, last.map(Into::into));
                let outcome = raft.handle_transfer_leader(request).await;
                outcome
                    .map_err(io::Error::other)?
                    .map_err(io::Error::other)?;
                Reply::HandedOver
            }
            Ask::Install { position, bytes } => {
                let snapshot = self.receive_snapshot(connection, position, bytes).await?;
                let response = raft.install_full_snapshot(vote, snapshot).await;
                Reply::Installed(response.map_err(io::Error::other)?.vote.into())
            }
        })
    }

    /// Keeps a node that catches up from taking entries faster than its file does. It waits only
    /// for those that are committed, which need nothing more from the leader.
    async fn make_room(&self, raft: &Raft, entries: &[(LogId, Payload)]) -> io::Result<()> {
        let bytes = entries.iter().map(|(_, payload)| payload.bytes()).sum();
        if bytes > 0 && self.unapplied_bytes.fetch_add(bytes, Relaxed) >= MOST_UNAPPLIED_BYTES {
            let mut metrics = raft.metrics();
            let committed = metrics.borrow_watched().local_committed;
            let caught_up = metrics.wait_until(|now| now.last_applied >= committed);
            caught_up.await.map_err(io::Error::other)?;
            self.unapplied_bytes.store(bytes, Relaxed);
        }
        Ok(())
    }

    /// A file that is cut short or damaged ends here, and is removed.
    async fn receive_snapshot(
        &self,
        connection: &mut Connection,
        position: Position,
        bytes: u64,
    ) -> io::Result<SnapshotOf<Types, SnapshotData>> {
        let meta = position.into_meta()?;
        let (file, path) = NamedTempFile::new_in(self.folder.transfers())?.into_parts();
        let limit = self.settings.time_to_store();
        connection
            .receive_file(&mut file.into(), bytes, limit)
            .await?;
        let snapshot = SnapshotData::open(path).await?;
        Ok(SnapshotOf::<Types, _> { meta, snapshot })
    }
}

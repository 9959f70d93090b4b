//! The leader's database, from its making to its end.
//!
//! One task makes all of a database's proposals, one at a time, and each is refused unless the same
//! leader still leads. At the first that fails, the task ends and the database stops. So the log
//! always holds a prefix of that database's commits, and its memory is never rolled back.

use std::convert::Infallible;
use std::sync::Arc;

use openraft::async_runtime::WatchReceiver;
use openraft::impls::ProgressResponder;
use openraft::{ReadPolicy, ServerState};
use sgt_durable::replica;
use sgt_scheduler::SinkError;
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use crate::shared::{Participant, Role, Shared};
use crate::storage::off_thread;
use crate::types::{LeaderId, Part};

type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Blocks on a future that needs no runtime.
///
/// The caller may be inside a task of its own tokio, whose budget must not suspend this call.
pub(crate) fn block_on<T>(call: impl Future<Output = T>) -> T {
    pollster::block_on(tokio::task::coop::unconstrained(call))
}

/// A call of the database. Dropping it unanswered makes the call fail.
struct Call {
    /// With none, it is a barrier.
    update: Option<Vec<u8>>,
    done: oneshot::Sender<()>,
}

/// The database's end of the log.
struct Proposer {
    calls: mpsc::UnboundedSender<Call>,
    shared: Arc<Shared>,
}

impl Proposer {
    fn call(&self, update: Option<Vec<u8>>) -> Result<(), Failure> {
        let (done, answer) = oneshot::channel();
        drop(self.calls.send(Call { update, done }));
        block_on(answer).map_err(|_| self.shared.why_not_leading().into())
    }
}

impl replica::Log for Proposer {
    fn append(&self, update: Vec<u8>) -> Result<(), Failure> {
        self.call(Some(update))
    }

    fn confirm(&self) -> Result<(), Failure> {
        self.call(None)
    }
}

/// Gives the node a database whenever it leads, until openraft stops.
pub(crate) async fn lead_when_elected(shared: Arc<Shared>, participant: Arc<Participant>) {
    let mut metrics = participant.raft.server_metrics();
    while let Ok(elected) = metrics
        .wait_until(|now| now.state == ServerState::Leader)
        .await
    {
        let (shared, participant, leader) = (&shared, &*participant, elected.vote.leader_id);
        let leadership = Leadership {
            shared,
            participant,
            leader,
        };
        tokio::select! {
            Err(cause) = leadership.serve() => {
                tracing::warn!(target: "sgt", %cause, "the leader has no database for now");
            }
            _ = metrics.wait_until(|now| now.vote != elected.vote || now.state != elected.state) => {}
        }
        if let Role::Leading(db) = shared.set_role(Role::Following) {
            let cause = SinkError::new(shared.why_not_leading());
            // Commits that are queued fail at once, and are told so themselves.
            tokio::task::spawn_blocking(move || db.stop(cause));
        }
        sleep(shared.settings.heartbeat()).await;
    }
}

struct Leadership<'l> {
    shared: &'l Arc<Shared>,
    participant: &'l Participant,
    leader: LeaderId,
}

impl Leadership<'_> {
    async fn serve(&self) -> Result<Infallible, Failure> {
        // openraft takes no proposal until a majority has answered.
        self.confirm().await?;
        // Once this is applied, so is all that earlier databases have proposed, even under the
        // same leader.
        self.append(Vec::new()).await?;
        let (sender, mut calls) = mpsc::unbounded_channel();
        let proposer = Proposer {
            calls: sender,
            shared: Arc::clone(self.shared),
        };
        let replica = self.participant.folder.replica.clone();
        let options = self.shared.settings.options.file.clone();
        let db = off_thread(move || replica.lead(options, proposer)).await?;
        // The database is new, so dropping it here has nothing to wait for.
        drop(self.shared.set_role(Role::Leading(db)));
        loop {
            let call = tokio::select! {
                call = calls.recv() => call.ok_or("the node has stopped")?,
                cause = self.watch_over() => return cause,
                () = self.until_closed() => return Err("its user has closed it".into()),
            };
            match call.update {
                Some(update) => self.append(update).await?,
                None => self.confirm().await?,
            }
            let _ = call.done.send(());
        }
    }

    /// Fails once a majority no longer answers. So a leader that is cut off holds nobody for long,
    /// and one that is only slow loses nothing.
    async fn watch_over(&self) -> Result<Infallible, Failure> {
        loop {
            sleep(self.shared.settings.heartbeat()).await;
            self.confirm().await?;
        }
    }

    async fn until_closed(&self) {
        loop {
            sleep(self.shared.settings.heartbeat()).await;
            if matches!(&*self.shared.role.borrow(), Role::Leading(db) if db.stats().is_stopped) {
                return;
            }
        }
    }

    /// Fails unless a majority, asked after this call began, still follows this leader.
    async fn confirm(&self) -> Result<(), Failure> {
        let read = self
            .participant
            .raft
            .ensure_linearizable(ReadPolicy::ReadIndex)
            .await?;
        match *read.committed_leader_id() == self.leader {
            true => Ok(()),
            false => Err("another node has led meanwhile".into()),
        }
    }

    /// Returns once a majority has stored `update`, and this node has applied it.
    async fn append(&self, update: Vec<u8>) -> Result<(), Failure> {
        for part in Part::all_of(update.into()) {
            let (responder, applied) = ProgressResponder::complete_only();
            let proposal = self.participant.raft.write(part).with_leader(self.leader);
            proposal.responder(responder).await?;
            tokio::select! {
                biased;
                outcome = applied => drop(outcome??),
                Err(cause) = self.watch_over() => return Err(cause),
            }
        }
        Ok(())
    }
}

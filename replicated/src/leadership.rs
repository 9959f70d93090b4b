//! The leader's database, from its making to its end.
//!
//! One task makes all of a database's proposals, one at a time, and each is refused unless the same
//! leader still leads. At the first that fails, the task ends and the database stops. So the log
//! always holds a prefix of that database's commits, and its memory is never rolled back.

use std::convert::Infallible;
use std::sync::Arc;
use std::{fmt, thread};

use openraft::async_runtime::WatchReceiver;
use openraft::impls::ProgressResponder;
use openraft::metrics::RaftServerMetrics;
use openraft::{ReadPolicy, ServerState};
use sgt_durable::{Database, replica};
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;

use crate::error::Error;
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

/// Gives the node a database whenever it leads. Returns when the node stops, or with an error if a
/// database cannot be set up.
pub(crate) async fn lead_when_elected(
    shared: Arc<Shared>,
    participant: Arc<Participant>,
) -> Result<(), Error> {
    let mut metrics = participant.raft.server_metrics();
    while let Ok(elected) = metrics
        .wait_until(|now| now.state == ServerState::Leader)
        .await
    {
        let leadership = Leadership {
            shared: &shared,
            participant: &participant,
            leader: elected.vote.leader_id,
        };
        let is_over =
            |now: &RaftServerMetrics<_>| now.vote != elected.vote || now.state != elected.state;
        tokio::select! {
            Err(cause) = leadership.lead() => match cause.downcast::<Error>() {
                Ok(fatal) => return Err(*fatal),
                Err(cause) => tracing::warn!(target: "sgt", %cause, "the leader has no database for now"),
            },
            _ = metrics.wait_until(is_over) => {}
        }
        shared.step_down(Role::Following).await;
        sleep(shared.settings.heartbeat()).await;
        if matches!(*shared.role.borrow(), Role::Stopped(_)) {
            break;
        }
    }
    Ok(())
}

struct Leadership<'l> {
    shared: &'l Arc<Shared>,
    participant: &'l Participant,
    leader: LeaderId,
}

impl Leadership<'_> {
    /// Makes one database, and serves it. If the failure is an [`Error`], the node must stop.
    async fn lead(&self) -> Result<Infallible, Failure> {
        // openraft takes no proposal until a majority has answered.
        self.confirm().await?;
        // Once this is applied, so is all that earlier databases have proposed, even under the
        // same leader.
        self.append(Vec::new()).await?;
        let (sender, calls) = mpsc::unbounded_channel();
        let proposer = Proposer {
            calls: sender,
            shared: Arc::clone(self.shared),
        };
        let replica = self.participant.folder.replica.clone();
        let options = self.shared.settings.options.file.clone();
        let db = off_thread(move || replica.lead(options, proposer)).await?;
        *self.shared.running.lock() = Some(db.clone());
        tokio::select! {
            biased;
            failure = self.serve(calls) => failure,
            failure = self.offer(db) => failure,
        }
    }

    async fn serve(&self, mut calls: mpsc::UnboundedReceiver<Call>) -> Result<Infallible, Failure> {
        loop {
            let call = tokio::select! {
                call = calls.recv() => call.ok_or("the node has stopped")?,
                failure = self.watch_over() => return failure,
            };
            match call.update {
                Some(update) => self.append(update).await?,
                None => self.confirm().await?,
            }
            let _ = call.done.send(());
        }
    }

    /// Has the database set up, and then offers it until it stops by itself, as when it is closed.
    async fn offer(&self, db: Database) -> Result<Infallible, Failure> {
        let (set_up, own) = (Arc::clone(&self.shared.settings.options.set_up), db.clone());
        let (sender, outcome) = oneshot::channel();
        // The user's code must not find itself in this node's runtime.
        let builder = thread::Builder::new().name("sgt-set-up".to_owned());
        builder.spawn(move || drop(sender.send(set_up(own))))?;
        let failed = |cause: &dyn fmt::Display| Error::failed("cannot set up the database", cause);
        // A lost lead ends `serve`, which `lead` polls first, so such a failure never gets here.
        let outcome = outcome.await.map_err(|_| failed(&"it panicked"))?;
        let prepared = outcome.map_err(|cause| failed(&cause))?;
        self.shared.set_role(Role::Leading(db.clone(), prepared));
        while !db.is_stopped() {
            sleep(self.shared.settings.heartbeat()).await;
        }
        Err("it has been closed".into())
    }

    /// Fails once a majority no longer answers. So a leader that is cut off holds nobody for long,
    /// and one that is only slow loses nothing.
    async fn watch_over(&self) -> Result<Infallible, Failure> {
        loop {
            sleep(self.shared.settings.heartbeat()).await;
            self.confirm().await?;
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

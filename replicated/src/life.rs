//! A node's own thread, from its start to its end.

use std::net::{SocketAddr, TcpListener};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::thread;

use openraft::async_runtime::WatchReceiver;
use openraft::{Config, SnapshotPolicy};
use sgt_durable::Database;
use tokio::runtime::{self, Runtime};
use tokio::sync::{Mutex, SetOnce};

use crate::error::Error;
use crate::id::ClusterId;
use crate::leadership::{self, block_on};
use crate::network::{Clients, Raft, Server};
use crate::settings::Settings;
use crate::shared::{Participant, Role, Shared};
use crate::storage::Folder;
use crate::{founding, membership, trimming};

/// A running node, as its handles see it.
pub(crate) struct Life {
    pub(crate) shared: Arc<Shared>,
    pub(crate) listening_on: SocketAddr,
    pub(crate) runtime: runtime::Handle,
    signals: Arc<Signals>,
}

#[derive(Default)]
struct Signals {
    is_asked_to_stop: SetOnce<()>,
    /// Set once the folder and the port are free.
    outcome: SetOnce<Result<(), Error>>,
}

fn cannot_run(cause: impl std::fmt::Display) -> Error {
    Error::failed("cannot run the node", cause)
}

impl Life {
    pub(crate) fn begin(settings: Settings) -> Result<Self, Error> {
        let listener = settings.listen()?;
        let listening_on = listener.local_addr().map_err(cannot_run)?;
        let folder = Arc::new(block_on(Folder::open(&settings))?);
        let first_rows = founding::prepare(&settings, &folder)?;
        let (shared, signals) = (Arc::new(Shared::new(settings)), Arc::<Signals>::default());
        let (own_shared, own_signals) = (Arc::clone(&shared), Arc::clone(&signals));
        let (sender, started) = std::sync::mpsc::sync_channel(1);
        // The runtime is made and dropped on its own thread, because the caller may be in another.
        let run = move || {
            let mut builder = runtime::Builder::new_current_thread();
            let runtime = builder.enable_all().thread_name("sgt-node-disk").build();
            let handle = runtime.as_ref().map(|runtime| runtime.handle().clone());
            drop(sender.send(handle.map_err(cannot_run)));
            let Ok(runtime) = runtime else { return };
            let work = work(
                &own_shared,
                Arc::clone(&folder),
                listener,
                first_rows,
                &own_signals,
            );
            let outcome = run_to_end(runtime, &own_shared, work);
            let closed = folder
                .replica
                .clone()
                .close()
                .map_err(|cause| folder.failed(cause));
            drop(folder);
            drop(own_signals.outcome.set(outcome.and(closed)));
        };
        thread::Builder::new()
            .name("sgt-node".to_owned())
            .spawn(run)
            .map_err(cannot_run)?;
        let runtime = started.recv().map_err(cannot_run)??;
        Ok(Self {
            shared,
            listening_on,
            runtime,
            signals,
        })
    }

    pub(crate) async fn end(&self) -> Result<(), Error> {
        let _ = self.signals.is_asked_to_stop.set(());
        self.signals.outcome.wait().await.clone()
    }
}

impl Drop for Life {
    fn drop(&mut self) {
        let _ = self.signals.is_asked_to_stop.set(());
        // A waker may drop the node on one of sgt's own threads, which the shutdown waits for.
        if !(thread::current().name()).is_some_and(|name| name.starts_with("sgt-")) {
            // A failure has been traced, and loses nothing that was acknowledged.
            drop(block_on(self.end()));
        }
    }
}

/// Leaves no task and no database running, however `work` ends.
fn run_to_end(
    runtime: Runtime,
    shared: &Shared,
    work: impl Future<Output = Result<(), Error>>,
) -> Result<(), Error> {
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(work)));
    let outcome = outcome.unwrap_or_else(|_| Err(cannot_run("it panicked")));
    if let Err(error) = &outcome {
        tracing::error!(target: "sgt", %error, "the node has stopped");
    }
    let cause = outcome.clone().err().unwrap_or(Error::ShutDown);
    shared.set_role(Role::Stopped(cause));
    if let Some(participant) = &*shared.participant.read() {
        shared
            .applied_at_the_end
            .get_or_init(|| participant.applied());
    }
    shared.participant.write().take();
    drop(runtime);
    shared.stop_database();
    outcome
}

/// Returns when the node is asked to stop, or fails.
async fn work(
    shared: &Arc<Shared>,
    folder: Arc<Folder>,
    listener: TcpListener,
    first_rows: Option<Database>,
    signals: &Signals,
) -> Result<(), Error> {
    let settings = Arc::clone(&shared.settings);
    let server = Arc::new(Server {
        settings,
        folder: Arc::clone(&folder),
        raft: SetOnce::new(),
        unapplied_bytes: Default::default(),
    });
    let listener = tokio::net::TcpListener::from_std(listener).map_err(cannot_run)?;
    tokio::spawn(Arc::clone(&server).accept(listener));
    let may_found = first_rows.is_some();
    let cluster = tokio::select! {
        cluster = founding::join(shared, &folder, first_rows) => cluster?,
        _ = signals.is_asked_to_stop.wait() => return Ok(()),
    };

    let clients = Clients {
        dialer: Arc::clone(&shared.dialer),
        cluster,
        handed_over: Arc::default(),
        trimmed_to: Arc::default(),
    };
    let machine = folder.machine().map_err(|cause| folder.failed(cause))?;
    let config = Arc::new(raft_config(&shared.settings));
    let raft = Raft::new(
        shared.settings.id,
        config,
        clients.clone(),
        folder.log.clone(),
        machine,
    )
    .await;
    let raft = raft.map_err(|cause| folder.failed(cause))?;
    if may_found && cluster == ClusterId(folder.id) {
        // Nobody else can stand yet, so there is nothing to wait for.
        raft.trigger().elect(false).await.map_err(cannot_run)?;
    }
    drop(server.raft.set(raft.clone()));
    let participant = Arc::new(Participant {
        raft,
        folder,
        clients,
        changing_members: Mutex::new(()),
    });
    *shared.participant.write() = Some(Arc::clone(&participant));
    tokio::spawn(membership::finish_changes(
        Arc::clone(shared),
        Arc::clone(&participant),
    ));
    tokio::spawn(trimming::trim_log(
        Arc::clone(shared),
        Arc::clone(&participant),
    ));
    let leading = tokio::spawn(leadership::lead_when_elected(
        Arc::clone(shared),
        Arc::clone(&participant),
    ));

    let mut metrics = participant.raft.metrics();
    tokio::select! {
        _ = signals.is_asked_to_stop.wait() => leave(shared, &participant, Error::ShutDown).await,
        Err(cause) = async { leading.await.map_err(cannot_run)? } => leave(shared, &participant, cause.clone()).await.and(Err(cause)),
        _ = metrics.wait_until(|now| now.running_state.is_err()) => {
            let cause = metrics.borrow_watched().running_state.clone().err();
            let cause = cause.map_or_else(|| "openraft panicked".to_owned(), |cause| cause.to_string());
            Err(participant.folder.failed(cause))
        }
    }
}

/// Finishes the commits that are under way, and lets another node lead.
async fn leave(shared: &Arc<Shared>, participant: &Participant, cause: Error) -> Result<(), Error> {
    shared.step_down(Role::Stopped(cause)).await;
    membership::hand_over(shared, participant).await;
    participant.raft.shutdown().await.map_err(cannot_run)
}

fn raft_config(settings: &Settings) -> Config {
    let [timeout, heartbeat] =
        [settings.options.timeout, settings.heartbeat()].map(|time| time.as_millis() as u64);
    Config {
        cluster_name: settings.options.cluster_name.clone(),
        election_timeout_min: timeout / 2,
        election_timeout_max: timeout,
        heartbeat_interval: heartbeat,
        backoff: Some(format!("{heartbeat}ms")),
        // A node that comes back must not depose a leader that is well.
        enable_pre_vote: Some(true),
        // A leader may have sent entries that it had not synced, so it must not resume its term.
        enable_leader_restore: Some(false),
        // The log is trimmed by its bytes, which openraft does not count.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

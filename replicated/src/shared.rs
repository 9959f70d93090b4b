//! What a node's handles and its tasks share.

use std::sync::{Arc, OnceLock};
use std::thread;

use openraft::Instant;
use openraft::async_runtime::WatchReceiver;
use parking_lot::RwLock;
use sgt_durable::Database;
use sgt_scheduler::SinkError;
use tokio::sync::{Mutex, watch};

use crate::error::Error;
use crate::network::{Clients, Dialer, Raft};
use crate::options::Prepared;
use crate::settings::Settings;
use crate::storage::Folder;

pub(crate) struct Shared {
    pub(crate) settings: Arc<Settings>,
    pub(crate) dialer: Arc<Dialer>,
    pub(crate) role: watch::Sender<Role>,
    /// The newest database, from its making until it has been stopped.
    pub(crate) running: parking_lot::Mutex<Option<Database>>,
    /// It is taken out when the node stops, so that no handle keeps the folder locked.
    pub(crate) participant: RwLock<Option<Arc<Participant>>>,
    /// How far the log had been applied by then.
    pub(crate) applied_at_the_end: OnceLock<u64>,
}

pub(crate) enum Role {
    Following,
    /// Its database has been set up.
    Leading(Database, Prepared),
    /// For good.
    Stopped(Error),
}

/// A node that is in a cluster, and running.
pub(crate) struct Participant {
    pub(crate) raft: Raft,
    pub(crate) folder: Arc<Folder>,
    pub(crate) clients: Clients,
    /// Held while the members change.
    pub(crate) changing_members: Mutex<()>,
}

impl Shared {
    pub(crate) fn new(settings: Settings) -> Self {
        let settings = Arc::new(settings);
        Self {
            dialer: Arc::new(Dialer::new(Arc::clone(&settings))),
            settings,
            role: watch::Sender::new(Role::Following),
            running: parking_lot::Mutex::default(),
            participant: RwLock::default(),
            applied_at_the_end: OnceLock::new(),
        }
    }

    /// Changes the role, unless the node has stopped.
    pub(crate) fn set_role(&self, mut role: Role) {
        self.role.send_if_modified(|current| {
            let may_change = !matches!(current, Role::Stopped(_));
            if may_change {
                std::mem::swap(current, &mut role);
            }
            may_change
        });
        if let Role::Leading(..) = role {
            // It holds the user's value, whose drop may block or panic. Nothing waits for that.
            let builder = thread::Builder::new().name("sgt-node-drop".to_owned());
            drop(builder.spawn(|| drop(role)));
        }
    }

    /// Stops the database, if there is one. That waits for the commits that are under way, so it
    /// must not run on the node's own thread.
    pub(crate) fn stop_database(&self) {
        let running = self.running.lock().take();
        // A commit that cannot be finished is told so itself.
        running.inspect(|db| drop(db.stop(SinkError::new(self.why_not_leading()))));
    }

    /// Takes this `role`, and stops the database.
    pub(crate) async fn step_down(self: &Arc<Self>, role: Role) {
        self.set_role(role);
        let shared = Arc::clone(self);
        drop(tokio::task::spawn_blocking(move || shared.stop_database()).await);
    }

    pub(crate) fn prepared(&self) -> Result<Prepared, Error> {
        let prepared = self.role.borrow().prepared();
        prepared.ok_or_else(|| self.why_not_leading())
    }

    /// The error for a call that needed this node to lead.
    pub(crate) fn why_not_leading(&self) -> Error {
        if let Role::Stopped(cause) = &*self.role.borrow() {
            return cause.clone();
        }
        let leader = self.participant.read().as_ref().and_then(|participant| {
            let metrics = participant.raft.server_metrics();
            let now = metrics.borrow_watched();
            let is_heard = now.last_leader_contact?.elapsed() < self.settings.options.timeout;
            // A node that has been elected but has no database is of no use to the caller yet.
            now.current_leader
                .filter(|&leader| is_heard && leader != self.settings.id)
        });
        Error::NotLeader { leader }
    }
}

impl Role {
    /// What the leader hands out, unless its database has stopped, as when its user has closed it.
    pub(crate) fn prepared(&self) -> Option<Prepared> {
        match self {
            Self::Leading(db, prepared) if !db.is_stopped() => Some(Arc::clone(prepared)),
            _ => None,
        }
    }
}

impl Participant {
    pub(crate) fn applied(&self) -> u64 {
        let metrics = self.raft.metrics();
        metrics
            .borrow_watched()
            .last_applied
            .map_or(0, |last| last.index)
    }
}

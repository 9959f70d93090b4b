//! What a node's handles and its tasks share.

use std::sync::Arc;

use openraft::async_runtime::WatchReceiver;
use parking_lot::RwLock;
use sgt_durable::Database;
use tokio::sync::{Mutex, watch};

use crate::error::Error;
use crate::network::{Clients, Dialer, Raft};
use crate::options::Settings;
use crate::storage::Folder;

pub(crate) struct Shared {
    pub(crate) settings: Arc<Settings>,
    pub(crate) dialer: Arc<Dialer>,
    pub(crate) role: watch::Sender<Role>,
    /// It is taken out when the node stops, so that no handle keeps the folder locked.
    pub(crate) participant: RwLock<Option<Arc<Participant>>>,
}

pub(crate) enum Role {
    Following,
    Leading(Database),
    /// For good.
    Stopped(Error),
}

/// A node that is in a cluster, and running.
pub(crate) struct Participant {
    pub(crate) raft: Raft,
    pub(crate) folder: Arc<Folder>,
    pub(crate) clients: Clients,
    /// Held while a node is added or removed.
    pub(crate) changing_members: Mutex<()>,
}

impl Shared {
    pub(crate) fn new(settings: Settings) -> Self {
        let settings = Arc::new(settings);
        Self {
            dialer: Arc::new(Dialer::new(Arc::clone(&settings))),
            settings,
            role: watch::Sender::new(Role::Following),
            participant: RwLock::default(),
        }
    }

    /// Changes the role, unless the node has stopped. Returns the role that is not kept, whose drop
    /// may block.
    #[must_use]
    pub(crate) fn set_role(&self, mut role: Role) -> Role {
        self.role.send_if_modified(|current| {
            let may_change = !matches!(current, Role::Stopped(_));
            if may_change {
                std::mem::swap(current, &mut role);
            }
            may_change
        });
        role
    }

    pub(crate) fn database(&self) -> Result<Database, Error> {
        let db = self.role.borrow().database().cloned();
        db.ok_or_else(|| self.why_not_leading())
    }

    /// The error for a call that needed this node to lead.
    pub(crate) fn why_not_leading(&self) -> Error {
        if let Role::Stopped(cause) = &*self.role.borrow() {
            return cause.clone();
        }
        let leader = (self.participant.read().as_ref()).and_then(|participant| {
            participant
                .raft
                .server_metrics()
                .borrow_watched()
                .current_leader
        });
        // A node that has been elected but has no database is of no use to the caller yet.
        let leader = leader.filter(|&leader| leader != self.settings.id);
        Error::NotLeader { leader }
    }
}

impl Role {
    /// The leader's database, unless it has stopped, as after its user has closed it.
    pub(crate) fn database(&self) -> Option<&Database> {
        match self {
            Self::Leading(db) if !db.stats().is_stopped => Some(db),
            _ => None,
        }
    }
}

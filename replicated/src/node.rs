//! The handle of a running node.

use std::fmt;
use std::marker::PhantomData;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use sgt_durable::Database;

use crate::error::Error;
use crate::id::NodeId;
use crate::leadership::block_on;
use crate::life::Life;
use crate::membership::{self, Change};
use crate::options::{NodeOptions, Prepared};
use crate::settings::Settings;
use crate::shared::{Role, Shared};
use crate::status::{self, Status};

/// One node of a cluster. It runs on threads of its own, so it needs no runtime, and its `_async`
/// calls work in any.
///
/// `T` is what it hands out while it leads: its database, or what [`NodeOptions::set_up`] has made
/// of that.
///
/// Clones share one node. Dropping the last [shuts it down](Self::shutdown), and waits for that.
pub struct Node<T = Database>(Arc<Life>, PhantomData<fn() -> T>);

impl Node {
    /// Starts a node with the default [`NodeOptions`], which allow only loopback.
    ///
    /// # Errors
    /// As for [`start_with`](Self::start_with).
    pub fn start(
        id: NodeId,
        folder: impl AsRef<Path>,
        peers: impl IntoIterator<Item = (NodeId, impl ToString)>,
    ) -> Result<Self, Error> {
        Self::start_with(id, folder, peers, NodeOptions::new())
    }
}

impl<T: Clone + Send + Sync + 'static> Node<T> {
    /// Starts a node that keeps its data in `folder`, which is made if need be. It returns once the
    /// node listens, and waits for no other.
    ///
    /// `peers` has each node's id and its address as `host:port`, this node's included. A new
    /// cluster begins once all of them are running with new folders. A new node of a running
    /// cluster waits to be [added](Self::add_node). From then on the cluster's own record of its
    /// nodes counts. **Keep `peers` up to date all the same.** A node that has lost its disk asks
    /// them whether a cluster exists, before it founds one.
    ///
    /// # Errors
    /// [`Error::Invalid`] for a wrong argument or option, or another node's folder.
    /// [`Error::Failed`] if the port or the folder is in use, or the folder is damaged.
    pub fn start_with(
        id: NodeId,
        folder: impl AsRef<Path>,
        peers: impl IntoIterator<Item = (NodeId, impl ToString)>,
        options: NodeOptions<T>,
    ) -> Result<Self, Error> {
        let peers = peers
            .into_iter()
            .map(|(id, address)| (id, address.to_string()));
        let settings = Settings::new(id, folder.as_ref().to_owned(), peers.collect(), options.0)?;
        Life::begin(settings).map(|life| Self(Arc::new(life), PhantomData))
    }

    /// The leader's database, once it has been [set up](NodeOptions::set_up). This does not wait,
    /// and is cheap enough to call for each request.
    ///
    /// **A database lasts for one spell as leader.** It stops for good when the node loses the lead
    /// or its majority, and a later call gives a new one. Its tables, indexes, watches and feeds go
    /// with it. [`Error::of`] tells that it has stopped so.
    ///
    /// What it acknowledges is on the disks of a majority, and is current. A commit that was under
    /// way when it stopped returns `InDoubt`: the next leader may or may not have it, and nothing
    /// runs it again. Any other call returns `Stopped` or `Sink`, and has changed nothing.
    ///
    /// # Errors
    /// [`Error::NotLeader`], or the cause if the node has stopped.
    pub fn database(&self) -> Result<T, Error> {
        self.0.shared.prepared().map(typed)
    }

    /// Waits until this node leads, which may be never, and returns its
    /// [`database`](Self::database).
    ///
    /// # Errors
    /// [`Error::ShutDown`] or [`Error::Failed`], once the node has stopped.
    pub fn wait_to_lead(&self) -> Result<T, Error> {
        block_on(self.wait_to_lead_async())
    }

    /// [`wait_to_lead`](Self::wait_to_lead), for no longer than `timeout`.
    ///
    /// # Errors
    /// As for [`database`](Self::database).
    pub fn wait_to_lead_timeout(&self, timeout: Duration) -> Result<T, Error> {
        let shared = Arc::clone(&self.0.shared);
        let wait = async move {
            Ok(tokio::time::timeout(timeout, wait_to_lead(&shared))
                .await
                .map(drop))
        };
        drop(block_on(self.on_own_thread(wait))?);
        self.database()
    }

    /// [`wait_to_lead`](Self::wait_to_lead) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub async fn wait_to_lead_async(&self) -> Result<T, Error> {
        wait_to_lead(&self.0.shared).await.map(typed)
    }

    /// Adds a node that is running at `address` with a new folder. It returns once that node has
    /// caught up and has a vote, or at once if it has one. Call it on the leader.
    ///
    /// # Errors
    /// [`Error::Refused`] if the node cannot be reached or cannot catch up, is in another cluster,
    /// or is a member with another folder or address. [`Error::Invalid`] for a wrong address, or if
    /// this node was started as its own only peer. [`Error::NotLeader`], also
    /// if the lead is lost meanwhile: the change may then have been made, and can be asked for
    /// again.
    pub fn add_node(&self, id: NodeId, address: impl ToString) -> Result<(), Error> {
        block_on(self.add_node_async(id, address))
    }

    /// [`add_node`](Self::add_node) for a task. If the future is dropped after its first poll, the
    /// change goes on.
    ///
    /// # Errors
    /// As for its twin.
    pub fn add_node_async(
        &self,
        id: NodeId,
        address: impl ToString,
    ) -> impl Future<Output = Result<(), Error>> + Send {
        let change = Change::Add {
            address: address.to_string(),
        };
        self.on_own_thread(membership::change(Arc::clone(&self.0.shared), id, change))
    }

    /// Removes a node, running or not, or does nothing if it is no member. Call it on the leader. A
    /// leader that removes itself hands over to another. Shut the removed node down afterwards.
    ///
    /// # Errors
    /// [`Error::Refused`] unless a majority of the other voters can be reached.
    /// [`Error::NotLeader`], as for [`add_node`](Self::add_node).
    pub fn remove_node(&self, id: NodeId) -> Result<(), Error> {
        block_on(self.remove_node_async(id))
    }

    /// [`remove_node`](Self::remove_node) for a task. If the future is dropped after its first
    /// poll, the change goes on.
    ///
    /// # Errors
    /// As for its twin.
    pub async fn remove_node_async(&self, id: NodeId) -> Result<(), Error> {
        let change = membership::change(Arc::clone(&self.0.shared), id, Change::Remove);
        self.on_own_thread(change).await
    }

    /// What this node knows of itself and its cluster.
    pub fn status(&self) -> Status {
        status::of(&self.0.shared, self.0.listening_on)
    }

    /// Stops the node, for every clone. Its folder and its port are free when this returns.
    ///
    /// A leader first finishes the commits that are under way, and hands over to another node, so
    /// that the cluster need not wait for a timeout. The node stays a member.
    ///
    /// # Errors
    /// [`Error::Failed`] if the node had failed, or its file was not closed cleanly. Nothing that
    /// was acknowledged is lost by that.
    pub fn shutdown(&self) -> Result<(), Error> {
        block_on(self.shutdown_async())
    }

    /// [`shutdown`](Self::shutdown) for a task.
    ///
    /// # Errors
    /// As for its twin.
    pub async fn shutdown_async(&self) -> Result<(), Error> {
        self.0.end().await
    }

    /// Runs a `call` that needs the node's runtime.
    async fn on_own_thread<R: Send + 'static>(
        &self,
        call: impl Future<Output = Result<R, Error>> + Send + 'static,
    ) -> Result<R, Error> {
        let outcome = self.0.runtime.spawn(call).await;
        outcome.map_err(|_| self.0.shared.why_not_leading())?
    }
}

fn typed<T: Clone + 'static>(prepared: Prepared) -> T {
    (prepared.downcast_ref().cloned()).expect("the node's options have its type")
}

async fn wait_to_lead(shared: &Shared) -> Result<Prepared, Error> {
    let mut role = shared.role.subscribe();
    loop {
        let outcome = match &*role.borrow_and_update() {
            Role::Stopped(cause) => Some(Err(cause.clone())),
            role => role.prepared().map(Ok),
        };
        if let Some(outcome) = outcome {
            return outcome;
        }
        role.changed().await.expect("`shared` has the sender");
    }
}

impl<T> Clone for Node<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0), PhantomData)
    }
}

impl<T> fmt::Debug for Node<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = status::of(&self.0.shared, self.0.listening_on);
        f.debug_tuple("Node").field(&status).finish()
    }
}

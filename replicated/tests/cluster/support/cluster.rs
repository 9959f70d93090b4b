//! Nodes in this process.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use sgt::durable::Database;
use sgt_replicated::{Error, Node, NodeId, NodeOptions};
use tempfile::TempDir;

use super::{Network, any_port, eventually};

pub(crate) struct Cluster {
    pub(crate) network: Network,
    nodes: BTreeMap<NodeId, Node>,
    options: Box<dyn Fn(NodeId) -> NodeOptions>,
    folder: TempDir,
}

impl Cluster {
    pub(crate) const FIRST: [NodeId; 3] = [NodeId(1), NodeId(2), NodeId(3)];

    /// Options under which a busy machine seldom changes the leader. The tests allow for it anyway.
    pub(crate) fn calm() -> NodeOptions {
        NodeOptions::new().timeout(Duration::from_secs(2))
    }

    /// None of its nodes is running yet.
    pub(crate) fn planned(options: impl Fn(NodeId) -> NodeOptions + 'static) -> Self {
        Self {
            network: Network::default(),
            nodes: BTreeMap::new(),
            options: Box::new(options),
            folder: TempDir::new().unwrap(),
        }
    }

    pub(crate) fn of_three(options: impl Fn(NodeId) -> NodeOptions + 'static) -> Self {
        let mut cluster = Self::planned(options);
        Self::FIRST.into_iter().for_each(|id| cluster.start(id));
        cluster.settle();
        cluster
    }

    pub(crate) fn folder(&self, id: NodeId) -> PathBuf {
        self.folder.path().join(id.to_string())
    }

    pub(crate) fn try_start(&mut self, id: NodeId) -> Result<(), Error> {
        let ids = Self::FIRST.into_iter().chain([id]);
        let peers = BTreeMap::from_iter(ids.map(|peer| (peer, self.network.address(peer))));
        let options = (self.options)(id).listen_on(any_port());
        let node = Node::start_with(id, self.folder(id), peers, options)?;
        self.network.plug_in(id, node.status().listening_on);
        self.nodes.insert(id, node);
        Ok(())
    }

    pub(crate) fn start(&mut self, id: NodeId) {
        self.try_start(id).unwrap();
    }

    pub(crate) fn stop(&mut self, id: NodeId) {
        self.network.unplug(id);
        self.nodes.remove(&id).unwrap().shutdown().unwrap();
    }

    pub(crate) fn lose_disk(&mut self, id: NodeId) {
        self.stop(id);
        fs::remove_dir_all(self.folder(id)).unwrap();
    }

    pub(crate) fn node(&self, id: NodeId) -> &Node {
        &self.nodes[&id]
    }

    /// Runs `work` on the leader, and again if the leader changes meanwhile.
    pub(crate) fn on_leader<T>(
        &self,
        mut work: impl FnMut(NodeId, Database) -> Result<T, sgt::Error>,
    ) -> T {
        eventually("a leader", || {
            self.nodes
                .iter()
                .find_map(|(&id, node)| match work(id, node.database().ok()?) {
                    Err(error) if Error::of(&error).is_some() => None,
                    outcome => Some(outcome.unwrap()),
                })
        })
    }

    /// [`Self::on_leader`] for a call of the node.
    pub(crate) fn ask_leader(
        &self,
        call: impl Fn(&Node) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let is_answer = |outcome: &Result<_, _>| !matches!(outcome, Err(Error::NotLeader { .. }));
        eventually("a leader", || {
            self.nodes.values().map(&call).find(is_answer)
        })
    }

    pub(crate) fn leader(&self) -> NodeId {
        self.on_leader(|id, db| db.flush().map(|()| id))
    }

    pub(crate) fn follower(&self) -> NodeId {
        let leader = self.leader();
        *self.nodes.keys().rfind(|&&id| id != leader).unwrap()
    }

    pub(crate) fn put(&self, key: u32, value: &str) {
        self.on_leader(|_, db| db.put(&db.table("rows")?, key, value.to_owned()));
    }

    pub(crate) fn get(&self, key: u32) -> Option<String> {
        self.on_leader(|_, db| db.get(&db.table::<u32, String>("rows")?, &key))
    }

    /// Waits until every running node has applied all that was acknowledged.
    pub(crate) fn settle(&self) {
        let leader = self.node(self.leader());
        let stored = eventually("the leader's status", || {
            let status = self.node(self.leader()).status();
            status.peers[&status.id].stored
        });
        let last = stored.max(leader.status().applied);
        let has_all = |node: &Node| node.status().applied >= last;
        eventually("every node to catch up", || {
            self.nodes.values().all(has_all).then_some(())
        });
    }

    /// Stops a node, and opens its file.
    pub(crate) fn file_of(&mut self, id: NodeId) -> Database {
        self.stop(id);
        Database::open_read_only(self.folder(id).join("data.sgt")).unwrap()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.network.mend();
        self.nodes.keys().for_each(|&id| self.network.unplug(id));
    }
}

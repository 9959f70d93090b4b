//! Starting, signalling and killing the three children.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::{env, thread};

use sgt_replicated::NodeId;
use tempfile::TempDir;

use super::client::Servers;
use super::server::{CHILD, Orders, Ports, Reads};
use crate::support::{Cluster, Network, eventually};

pub(super) struct Three {
    pub(super) network: Network,
    pub(super) servers: Servers,
    children: BTreeMap<NodeId, Child>,
    reads: Reads,
    log_bytes: u64,
    folder: TempDir,
}

impl Three {
    pub(super) fn start_all(reads: Reads, log_bytes: u64) -> Self {
        let (network, servers, children) = Default::default();
        let mut three = Self {
            network,
            servers,
            children,
            reads,
            log_bytes,
            folder: TempDir::new().unwrap(),
        };
        Cluster::FIRST.into_iter().for_each(|id| three.start(id));
        three
    }

    /// Runs the current test as a child.
    pub(super) fn start(&mut self, id: NodeId) {
        let orders = Orders {
            id,
            folder: self.folder.path().join(id.to_string()),
            peers: Cluster::FIRST
                .map(|peer| (peer, self.network.address(peer)))
                .into(),
            reads: self.reads,
            log_bytes: self.log_bytes,
        };
        let mut child = Command::new(env::current_exe().unwrap())
            .args([
                thread::current().name().unwrap(),
                "--exact",
                "--nocapture",
                "--include-ignored",
            ])
            .env(CHILD, serde_json::to_string(&orders).unwrap())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap())
            .lines()
            .map_while(Result::ok);
        let ports = lines.find_map(|line| serde_json::from_str::<Ports>(&line).ok());
        self.children.insert(id, child);
        let ports = ports.expect("the child did not start");
        self.network.plug_in(id, ports.for_peers);
        self.servers
            .0
            .write()
            .unwrap()
            .insert(id, ports.for_clients);
    }

    pub(super) fn kill(&mut self, id: NodeId) {
        self.network.unplug(id);
        self.servers.0.write().unwrap().remove(&id);
        let mut child = self.children.remove(&id).unwrap();
        child.kill().unwrap();
        let status = child.wait().unwrap();
        assert!(
            status.code().is_none() || thread::panicking(),
            "node {id} ended by itself: {status}"
        );
    }

    pub(super) fn signal(&self, id: NodeId, signal: &str) {
        let kill = format!("kill -{signal} {}", self.children[&id].id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
    }

    pub(super) fn leader(&self) -> NodeId {
        eventually("a leader", || {
            Cluster::FIRST
                .into_iter()
                .find(|&id| self.servers.is_leader(id))
        })
    }

    /// In KiB.
    #[cfg(target_os = "linux")]
    pub(super) fn peak_memory(&self, id: NodeId) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.children[&id].id())).unwrap();
        let line = status
            .lines()
            .find(|line| line.starts_with("VmHWM:"))
            .unwrap();
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    }
}

impl Drop for Three {
    fn drop(&mut self) {
        self.network.mend();
        while let Some(&id) = self.children.keys().next() {
            self.kill(id);
        }
    }
}

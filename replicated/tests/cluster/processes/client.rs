//! A client of the three servers.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::{Arc, RwLock};
use std::time::Duration;

use adya::r#gen::{Rng, TxnOp};
use adya::run::Outcome;
use sgt_replicated::NodeId;

use super::server::{Answer, Step};

/// Where each running server listens for clients.
#[derive(Clone, Default)]
pub(super) struct Servers(pub(super) Arc<RwLock<BTreeMap<NodeId, SocketAddr>>>);

struct Connection(BufReader<TcpStream>);

impl Servers {
    fn connect(&self, id: NodeId) -> io::Result<Connection> {
        let (servers, limit) = (self.0.read().unwrap(), Duration::from_secs(1));
        let address = servers.get(&id).ok_or(io::ErrorKind::NotConnected)?;
        let socket = TcpStream::connect_timeout(address, limit)?;
        socket
            .set_read_timeout(Some(limit))
            .and(socket.set_nodelay(true))?;
        Ok(Connection(BufReader::new(socket)))
    }

    fn status(&self, id: NodeId) -> Option<(bool, u64)> {
        match self.connect(id).ok()?.ask(&[]).ok()? {
            Answer::Status { is_leader, applied } => Some((is_leader, applied)),
            _ => None,
        }
    }

    pub(super) fn is_leader(&self, id: NodeId) -> bool {
        self.status(id).is_some_and(|(is_leader, _)| is_leader)
    }

    #[cfg(target_os = "linux")]
    pub(super) fn applied(&self, id: NodeId) -> Option<u64> {
        self.status(id).map(|(_, applied)| applied)
    }
}

impl Connection {
    fn ask(&mut self, steps: &[Step]) -> io::Result<Answer> {
        self.0
            .get_mut()
            .write_all((serde_json::to_string(steps)? + "\n").as_bytes())?;
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }
}

pub(super) struct Client {
    servers: Servers,
    connections: BTreeMap<NodeId, Connection>,
    /// Where its last write committed, or else the next to try.
    leader: NodeId,
    rng: Rng,
}

impl Client {
    pub(super) fn new(servers: Servers, seed: u64) -> Self {
        Self {
            servers,
            connections: BTreeMap::new(),
            leader: NodeId(1),
            rng: Rng::new(seed),
        }
    }

    /// A transaction that only reads goes to any node, so that a deposed leader gets its share.
    pub(super) fn run(&mut self, ops: &[TxnOp]) -> Outcome {
        let steps = Vec::from_iter(ops.iter().map(|&op| match op {
            TxnOp::Append(list, element) | TxnOp::Write(list, element) => (list, Some(element)),
            TxnOp::Read(list) => (list, None),
        }));
        let writes = steps.iter().any(|(_, element)| element.is_some());
        let node = if writes {
            self.leader
        } else {
            NodeId(1 + self.rng.below(3))
        };
        let connection = self
            .connections
            .remove(&node)
            .map_or_else(|| self.servers.connect(node), Ok);
        let answer = connection.map_or(Answer::Failed, |mut connection| {
            let answer = connection
                .ask(&steps)
                .inspect(|_| drop(self.connections.insert(node, connection)));
            answer.unwrap_or(Answer::InDoubt)
        });
        if writes && !matches!(answer, Answer::Committed(_)) {
            self.leader = NodeId(node.0 % 3 + 1);
        }
        match answer {
            Answer::Committed(reads) => Outcome::Ok(reads),
            Answer::InDoubt if writes => Outcome::Info(String::new()),
            _ => Outcome::Fail(String::new()),
        }
    }
}

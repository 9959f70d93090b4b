//! Calling another node.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;

use super::connection::{Connection, prepare, within};
use super::message::{Greeting, Hello, PROTOCOL, Welcome};
use crate::id::{ClusterId, FolderId, NodeId};
use crate::options::Settings;
use crate::tls;
use crate::tuning::MOST_GREETING_BYTES;

pub(crate) struct Dialer {
    pub(super) settings: Arc<Settings>,
    /// Why the last call to each node failed, if it did.
    problems: Mutex<BTreeMap<NodeId, String>>,
}

impl Dialer {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            problems: Mutex::default(),
        }
    }

    pub(crate) fn problem(&self, node: NodeId) -> Option<String> {
        self.problems.lock().get(&node).cloned()
    }

    /// Records how a call to `node` has ended.
    pub(crate) fn note<T>(&self, node: NodeId, outcome: io::Result<T>) -> io::Result<T> {
        match &outcome {
            Ok(_) => drop(self.problems.lock().remove(&node)),
            Err(error) => {
                let problem = error.to_string();
                let earlier = self.problems.lock().insert(node, problem.clone());
                if earlier.as_ref() != Some(&problem) {
                    tracing::warn!(target: "sgt", %node, problem, "cannot reach a node");
                }
            }
        }
        outcome
    }

    /// Asks who is at `address`, which changes nothing there.
    pub(crate) async fn identify(&self, node: NodeId, address: &str) -> io::Result<Welcome> {
        Ok(self.dial(node, address, None).await?.1)
    }

    pub(super) async fn dial(
        &self,
        to: NodeId,
        address: &str,
        as_member: Option<(ClusterId, FolderId)>,
    ) -> io::Result<(Connection, Welcome)> {
        let Settings { id, options, .. } = &*self.settings;
        let greet = async {
            let mut connection = self.connect(to, address).await?;
            let cluster_name = options.cluster_name.clone();
            let hello = Hello {
                protocol: PROTOCOL,
                cluster_name,
                from: *id,
                to,
                as_member,
            };
            connection.send(&hello).await?;
            let greeting: Greeting = connection.receive(MOST_GREETING_BYTES).await?;
            Ok((connection, greeting.map_err(io::Error::other)?))
        };
        within(options.timeout, greet).await.map_err(|error| {
            use io::ErrorKind::{ConnectionReset, UnexpectedEof};
            let hint = match error.kind() {
                ConnectionReset | UnexpectedEof => ". It may be down, or differ in its use of TLS",
                _ => "",
            };
            io::Error::new(error.kind(), format!("{address}: {error}{hint}"))
        })
    }

    async fn connect(&self, to: NodeId, address: &str) -> io::Result<Connection> {
        let (settings, options) = (&self.settings, &self.settings.options);
        let addresses = Vec::from_iter(lookup_host(address).await?);
        (addresses
            .iter()
            .try_for_each(|&address| settings.check_reach(address)))
        .map_err(io::Error::other)?;
        let socket = TcpStream::connect(&*addresses).await?;
        prepare(&socket)?;
        let Some(tls) = &options.tls else {
            return Ok(Connection::new(socket));
        };
        let name = tls::name_of(to, &options.cluster_name).map_err(io::Error::other)?;
        let connector = TlsConnector::from(Arc::clone(&tls.client));
        Ok(Connection::new(connector.connect(name, socket).await?))
    }
}

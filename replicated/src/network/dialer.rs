//! Calling another node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;
use std::{io, mem};

use parking_lot::Mutex;
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::TlsConnector;

use super::connection::{Connection, prepare, within};
use super::message::{Greeting, Hello, PROTOCOL, Welcome};
use crate::id::{ClusterId, FolderId, NodeId};
use crate::settings::Settings;
use crate::tls;
use crate::tuning::{MOST_FAILED_SNAPSHOTS, MOST_GREETING_BYTES};

pub(crate) struct Dialer {
    pub(super) settings: Arc<Settings>,
    problems: Mutex<BTreeMap<(NodeId, CallKind), Problem>>,
}

/// A node whose disk is full answers heartbeats and fails snapshots, so each has its own record.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum CallKind {
    Message,
    Snapshot,
}

/// Calls of one kind that have failed in a row.
struct Problem {
    since: Instant,
    count: u32,
    last: String,
}

impl Dialer {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        Self {
            settings,
            problems: Mutex::default(),
        }
    }

    pub(crate) fn problem(&self, node: NodeId) -> Option<String> {
        let problems = self.problems.lock();
        let of = |kind| Some(problems.get(&(node, kind))?.last.clone());
        of(CallKind::Message).or_else(|| of(CallKind::Snapshot))
    }

    /// The node's problem with calls of this `kind`, if that is more than a hiccup.
    pub(crate) fn lasting_problem(&self, node: NodeId, kind: CallKind) -> Option<String> {
        let problems = self.problems.lock();
        let problem = problems.get(&(node, kind)).filter(|problem| match kind {
            CallKind::Message => problem.since.elapsed() >= self.settings.time_to_store(),
            CallKind::Snapshot => problem.count >= MOST_FAILED_SNAPSHOTS,
        });
        Some(problem?.last.clone())
    }

    pub(crate) fn forget(&self, node: NodeId, kind: CallKind) {
        self.problems.lock().remove(&(node, kind));
    }

    /// Records how a call to `node` has ended.
    pub(crate) fn note<T>(
        &self,
        node: NodeId,
        kind: CallKind,
        outcome: io::Result<T>,
    ) -> io::Result<T> {
        let Err(error) = &outcome else {
            self.forget(node, kind);
            return outcome;
        };
        let mut problems = self.problems.lock();
        let new = || Problem {
            since: Instant::now(),
            count: 0,
            last: String::new(),
        };
        let problem = problems.entry((node, kind)).or_insert_with(new);
        problem.count = problem.count.saturating_add(1);
        let is_news = mem::replace(&mut problem.last, error.to_string()) != problem.last;
        drop(problems);
        if is_news {
            tracing::warn!(target: "sgt", %node, %error, "a call to a node failed");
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
            use io::ErrorKind::{ConnectionReset, InvalidData, UnexpectedEof};
            let hint = match error.kind() {
                ConnectionReset | UnexpectedEof => ". It may be down, or differ in its use of TLS",
                InvalidData if options.tls.is_some() => {
                    ". Both need the same authority and cluster name"
                }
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

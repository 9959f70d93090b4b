//! How a node is started.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use sgt_durable::FileOptions;

use crate::error::Error;
use crate::id::NodeId;
use crate::tls::{self, Tls};
use crate::tuning::{HEARTBEATS, TIMEOUTS_TO_STORE};

/// openraft counts in milliseconds, and a heartbeat needs at least one.
const TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(3600);

/// Settings for [`Node::start_with`](crate::Node::start_with).
#[derive(Clone, Debug)]
#[must_use]
#[non_exhaustive]
pub struct NodeOptions {
    pub(crate) cluster_name: String,
    pub(crate) tls: Option<Tls>,
    pub(crate) listen_on: Option<SocketAddr>,
    pub(crate) first_file: Option<PathBuf>,
    pub(crate) timeout: Duration,
    pub(crate) log_bytes: u64,
    pub(crate) file: FileOptions,
}

impl Default for NodeOptions {
    fn default() -> Self {
        Self {
            cluster_name: "sgt".to_owned(),
            tls: None,
            listen_on: None,
            first_file: None,
            timeout: Duration::from_secs(1),
            log_bytes: 64 << 20,
            file: FileOptions::new(),
        }
    }
}

impl NodeOptions {
    /// The settings of [`Node::start`](crate::Node::start).
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the cluster, by default `sgt`. All its nodes must give the same name, for good. It is
    /// part of their [certificates' names](Tls), so it must be a DNS name.
    pub fn cluster_name(mut self, name: impl Into<String>) -> Self {
        self.cluster_name = name.into();
        self
    }

    /// Makes the nodes authenticate one another, and encrypt what they send.
    ///
    /// Without it a node listens and connects only on loopback, and trusts every program on its
    /// machine.
    pub fn tls(mut self, tls: Tls) -> Self {
        self.tls = Some(tls);
        self
    }

    /// Listens here, and not on the node's own address among the peers, as behind a proxy.
    pub fn listen_on(mut self, address: SocketAddr) -> Self {
        self.listen_on = Some(address);
        self
    }

    /// Gives a new cluster the tables of this durable file, such as a backup. The file is only read.
    ///
    /// Give it to the peer with the lowest id, which founds the cluster, and to no other. Once the
    /// cluster exists it is ignored, and the file may go.
    pub fn start_from(mut self, path: impl Into<PathBuf>) -> Self {
        self.first_file = Some(path.into());
        self
    }

    /// How long a leader may be silent before it is replaced, from 10 ms to an hour. It is 1 s by
    /// default, and should be the same on every node.
    ///
    /// A new leader is elected after one and a half to two of these. Make it many times the longest
    /// round trip, sync or pause that is normal, because each new leader loads its tables again.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = timeout;
        self
    }

    /// How much of the log is kept for nodes that lag, by default 64 MiB. One that lags further is
    /// sent a snapshot.
    ///
    /// If the node's file is larger, its size counts instead. When the log has grown to twice that,
    /// its older half goes. Each batch of commits counts 1 KiB more than it has.
    pub fn log_bytes(mut self, bytes: u64) -> Self {
        self.log_bytes = bytes;
        self
    }

    /// Sets the options of the leader's database. It is never read-only, and never acknowledges
    /// early, whatever they say.
    pub fn file(mut self, options: FileOptions) -> Self {
        self.file = options;
        self
    }
}

/// All that a node was started with, checked.
pub(crate) struct Settings {
    pub(crate) id: NodeId,
    pub(crate) folder: PathBuf,
    /// It includes this node.
    pub(crate) peers: BTreeMap<NodeId, String>,
    pub(crate) options: NodeOptions,
}

impl Settings {
    pub(crate) fn new(
        id: NodeId,
        folder: PathBuf,
        peers: Vec<(NodeId, String)>,
        options: NodeOptions,
    ) -> Result<Self, Error> {
        let name = tls::name_of(id, &options.cluster_name)?;
        (options.tls.as_ref()).map_or(Ok(()), |tls| tls.check_own(&name))?;
        if !TIMEOUTS.contains(&options.timeout) {
            let timeout = options.timeout;
            return Err(Error::invalid(format_args!(
                "the timeout must be from 10 ms to an hour, and is {timeout:?}"
            )));
        }
        let mut settings = Self {
            id,
            folder,
            peers: BTreeMap::new(),
            options,
        };
        for (peer, address) in peers {
            settings.check_address(&address)?;
            if settings.peers.values().any(|other| *other == address) {
                return Err(Error::invalid(format_args!(
                    "two peers have the address {address}"
                )));
            }
            if settings.peers.insert(peer, address).is_some() {
                return Err(Error::invalid(format_args!("two peers have the id {peer}")));
            }
        }
        match settings.peers.contains_key(&id) {
            true => Ok(settings),
            false => Err(Error::invalid(format_args!(
                "the peers must include this node, {id}, with its address"
            ))),
        }
    }

    /// The node that founds a new cluster of these peers.
    pub(crate) fn founder(&self) -> NodeId {
        self.peers.keys().copied().fold(self.id, NodeId::min)
    }

    pub(crate) fn heartbeat(&self) -> Duration {
        self.options.timeout / HEARTBEATS
    }

    pub(crate) fn time_to_store(&self) -> Duration {
        self.options.timeout * TIMEOUTS_TO_STORE
    }

    /// Checks what can be checked without looking a name up, since its machine may be down.
    pub(crate) fn check_address(&self, address: &str) -> Result<(), Error> {
        if let Ok(literal) = address.parse() {
            return self.check_reach(literal);
        }
        let is_name = |host: &str| !host.is_empty() && !host.contains([':', '/', ' ']);
        match address.rsplit_once(':') {
            Some((host, port)) if is_name(host) && port.parse::<u16>().is_ok() => {
                match self.options.tls.is_some() || host == "localhost" {
                    true => Ok(()),
                    false => Err(needs_tls(address)),
                }
            }
            _ => Err(Error::invalid(format_args!(
                "{address:?} is no address: write a host and a port, as in \"127.0.0.1:7001\""
            ))),
        }
    }

    /// Fails if this node may neither listen on `address` nor connect to it.
    pub(crate) fn check_reach(&self, address: SocketAddr) -> Result<(), Error> {
        match self.options.tls.is_some() || address.ip().to_canonical().is_loopback() {
            true => Ok(()),
            false => Err(needs_tls(&address.to_string())),
        }
    }

    pub(crate) fn listen(&self) -> Result<TcpListener, Error> {
        let own = (self.options.listen_on).map_or_else(
            || self.peers[&self.id].clone(),
            |address| address.to_string(),
        );
        let failed = |cause| Error::failed(format_args!("cannot listen on {own}"), cause);
        let addresses = Vec::from_iter(own.to_socket_addrs().map_err(failed)?);
        (addresses.iter()).try_for_each(|&address| self.check_reach(address))?;
        let listener = TcpListener::bind(&*addresses).map_err(failed)?;
        listener.set_nonblocking(true).map_err(failed)?;
        Ok(listener)
    }
}

fn needs_tls(address: &str) -> Error {
    Error::invalid(format_args!(
        "{address} is not on loopback, so the nodes need TLS: see `NodeOptions::tls`"
    ))
}

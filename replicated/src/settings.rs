//! Checking what a node is started with.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use crate::error::Error;
use crate::id::NodeId;
use crate::options::Options;
use crate::tls;
use crate::tuning::{HEARTBEATS, TIMEOUTS_TO_STORE};

/// openraft counts in milliseconds, and a heartbeat needs at least one.
const TIMEOUTS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(3600);

/// All that a node was started with, checked.
pub(crate) struct Settings {
    pub(crate) id: NodeId,
    pub(crate) folder: PathBuf,
    /// It includes this node.
    pub(crate) peers: BTreeMap<NodeId, String>,
    pub(crate) options: Options,
}

impl Settings {
    pub(crate) fn new(
        id: NodeId,
        folder: PathBuf,
        peers: Vec<(NodeId, String)>,
        options: Options,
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

    /// Fails unless `peers` names another node. Without one to ask, a node that had lost its disk
    /// would found a second cluster beside its own.
    pub(crate) fn check_has_company(&self) -> Result<(), Error> {
        match self.peers.len() > 1 {
            true => Ok(()),
            false => Err(Error::invalid(
                "a node that is its own only peer can only be a cluster of one: start it with the \
                 other nodes among its peers",
            )),
        }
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

//! How a node is started.

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use sgt_durable::{Database, FileOptions};

use crate::tls::Tls;

/// What [`NodeOptions::set_up`] has made of a database, whatever its type.
pub(crate) type Prepared = Arc<dyn Any + Send + Sync>;

type SetUp = dyn Fn(Database) -> Result<Prepared, sgt_scheduler::Error> + Send + Sync;

/// Settings for [`Node::start_with`](crate::Node::start_with). `T` is what the leader hands out:
/// its database, or what [`set_up`](Self::set_up) makes of it.
#[must_use]
pub struct NodeOptions<T = Database>(pub(crate) Options, PhantomData<fn() -> T>);

#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) cluster_name: String,
    pub(crate) tls: Option<Tls>,
    pub(crate) listen_on: Option<SocketAddr>,
    pub(crate) first_file: Option<PathBuf>,
    pub(crate) timeout: Duration,
    pub(crate) log_bytes: u64,
    pub(crate) file: FileOptions,
    pub(crate) set_up: Arc<SetUp>,
}

impl Default for NodeOptions {
    fn default() -> Self {
        let options = Options {
            cluster_name: "sgt".to_owned(),
            tls: None,
            listen_on: None,
            first_file: None,
            timeout: Duration::from_secs(1),
            log_bytes: 64 << 20,
            file: FileOptions::new(),
            set_up: Arc::new(|db| Ok(Arc::new(db))),
        };
        Self(options, PhantomData)
    }
}

impl NodeOptions {
    /// The settings of [`Node::start`](crate::Node::start).
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T> NodeOptions<T> {
    /// Runs `set_up` on each new database of the leader, before anybody else can have it. The node
    /// then hands out clones of the result in place of the database.
    ///
    /// Migrate, open the tables and declare the indexes here, and return them with the database. No
    /// request can then write to a table whose unique index is still missing.
    ///
    /// If it panics, or fails for any cause but the loss of the lead, the node stops with
    /// [`Error::Failed`](crate::Error::Failed). An error that every node has, such as a wrong type,
    /// stops each leader in turn. While it runs the cluster has no database, however long that is.
    ///
    /// It runs on a thread of its own, which nothing waits for once the lead is lost. Neither it
    /// nor its result should hold the node, because dropping the other clones would then stop
    /// nothing.
    pub fn set_up<U: Clone + Send + Sync + 'static>(
        mut self,
        set_up: impl Fn(Database) -> Result<U, sgt_scheduler::Error> + Send + Sync + 'static,
    ) -> NodeOptions<U> {
        self.0.set_up = Arc::new(move |db| Ok(Arc::new(set_up(db)?)));
        NodeOptions(self.0, PhantomData)
    }

    /// Names the cluster, by default `sgt`. All its nodes must give the same name, for good. It is
    /// part of their [certificates' names](Tls), so it must be a DNS name.
    pub fn cluster_name(mut self, name: impl Into<String>) -> Self {
        self.0.cluster_name = name.into();
        self
    }

    /// Makes the nodes authenticate one another, and encrypt what they send.
    ///
    /// Without it a node listens and connects only on loopback, and trusts every program on its
    /// machine.
    pub fn tls(mut self, tls: Tls) -> Self {
        self.0.tls = Some(tls);
        self
    }

    /// Listens here, and not on the node's own address among the peers, as behind a proxy.
    pub fn listen_on(mut self, address: SocketAddr) -> Self {
        self.0.listen_on = Some(address);
        self
    }

    /// Gives a new cluster the tables of this durable file, such as a backup. The file is only
    /// read.
    ///
    /// Give it to the peer with the lowest id, which founds the cluster, and to no other. Once the
    /// cluster exists it is ignored, and the file may go.
    pub fn start_from(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.first_file = Some(path.into());
        self
    }

    /// How long a leader may be silent before it is replaced, from 10 ms to an hour. It is 1 s by
    /// default, and should be the same on every node.
    ///
    /// A new leader is elected after one and a half to two of these. Make it many times the longest
    /// round trip, sync or pause that is normal, because each new leader loads its tables again.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.0.timeout = timeout;
        self
    }

    /// How much of the log is kept for nodes that lag, by default 64 MiB. One that lags further is
    /// sent a snapshot.
    ///
    /// If the node's file is larger, its size counts instead. When the log has grown to twice that,
    /// the older half of its entries goes. Each batch of commits counts 1 KiB more than it has.
    pub fn log_bytes(mut self, bytes: u64) -> Self {
        self.0.log_bytes = bytes;
        self
    }

    /// Sets the options of the leader's database. It is never read-only, and never acknowledges
    /// early, whatever they say.
    pub fn file(mut self, options: FileOptions) -> Self {
        self.0.file = options;
        self
    }
}

impl<T> Clone for NodeOptions<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone(), PhantomData)
    }
}

impl<T> fmt::Debug for NodeOptions<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("NodeOptions")
            .field("cluster_name", &self.0.cluster_name))
        .field("timeout", &self.0.timeout)
        .finish_non_exhaustive()
    }
}

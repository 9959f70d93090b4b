//! An sgt database on several machines, which goes on when a minority of them is lost.
//!
//! Each machine runs a [`Node`]. The nodes elect a leader, and the leader has a
//! [`Database`](sgt_durable::Database) like any durable one. It acknowledges a transaction once a
//! majority has it on disk.
//!
//! This gives availability, not capacity: each node stores all the data, and one runs all the
//! transactions. The manual's page on replication says how to run a cluster.
//!
//! ```
//! use sgt_replicated::{Node, NodeId};
//!
//! # let folder = tempfile::tempdir()?;
//! # let folder = folder.path();
//! // A cluster of one. Give three peers, and start each, to outlive a machine.
//! let node = Node::start(NodeId(1), folder, [(NodeId(1), "127.0.0.1:0")])?;
//! let db = node.wait_to_lead()?;
//! let stock = db.table::<String, u32>("stock")?;
//! db.run(|txn| stock.put(txn, "tea".into(), 5))?;
//! assert_eq!(db.get(&stock, "tea")?, Some(5));
//! node.shutdown()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each module uses only those above it.
mod id;

mod error;

mod tuning;

mod tls;

mod options;

mod settings;

mod types;

mod format;

mod storage;

mod network;

mod shared;

mod founding;
mod leadership;
mod membership;
mod status;
mod trimming;

mod life;

mod node;

pub use error::Error;
pub use id::NodeId;
pub use node::Node;
pub use options::NodeOptions;
pub use status::{Peer, Status};
pub use tls::Tls;

//! Opening a node's folder, and binding it to one cluster.
//!
//! | In the folder | Holds |
//! |---|---|
//! | `log/` | raft-log's files: the node's identity, its vote and the entries |
//! | `data.sgt` | The rows, and how far the log has been applied |
//! | `transfers/` | Snapshots on their way in or out. It is emptied at each start. |

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use sgt_durable::replica::Replica;
use tokio::sync::watch;

use super::log::{Identity, Log};
use super::machine::Machine;
use crate::error::Error;
use crate::id::{ClusterId, FolderId};
use crate::settings::Settings;

/// The version of what a folder holds.
const FORMAT: u64 = 1;

const LOG: &str = "log";
const DATA: &str = "data.sgt";
const TRANSFERS: &str = "transfers";

pub(crate) struct Folder {
    path: PathBuf,
    pub(crate) id: FolderId,
    pub(crate) log: Log,
    pub(crate) replica: Replica,
    /// The cluster of the log's identity, once that is on the disk.
    pub(crate) cluster: watch::Sender<Option<ClusterId>>,
}

fn unusable(path: &Path, cause: impl fmt::Display) -> Error {
    Error::failed(
        format_args!("cannot use the folder {}", path.display()),
        cause,
    )
}

/// Makes the names of `folder` and of all in it outlast a power cut, where the system can.
fn sync_names(folder: &Path) {
    for folder in folder.ancestors() {
        // Some file systems and some permissions do not allow it. A failing disk shows at once in
        // the log's own sync.
        let _ = fs::File::open(folder).and_then(|folder| folder.sync_all());
    }
}

impl Folder {
    /// Opens the folder, or makes it.
    pub(crate) async fn open(settings: &Settings) -> Result<Self, Error> {
        let failed = |cause: &dyn fmt::Display| unusable(&settings.folder, cause);
        let in_io = |cause: io::Error| failed(&cause);
        let path = std::path::absolute(&settings.folder).map_err(in_io)?;
        let log_path = path.join(LOG);
        let log_path = log_path
            .to_str()
            .ok_or_else(|| failed(&"its path is not UTF-8"))?;
        fs::create_dir_all(log_path).map_err(in_io)?;
        let log = Log::open(log_path, settings.options.log_bytes).map_err(in_io)?;
        let identity = log.identity();
        // Until a folder is in a cluster, a wrong id or name may still be put right.
        let member = identity.as_ref().filter(|known| known.cluster.is_some());
        member.map_or(Ok(()), |known| check(known, settings))?;

        let replica = Replica::open(path.join(DATA)).map_err(|cause| match cause {
            sgt_durable::Error::NotReplica => failed(&format_args!(
                "its {DATA} has rows of its own. To start a cluster from a file, keep the file \
                 elsewhere, and give it to `NodeOptions::start_from`"
            )),
            cause => failed(&cause),
        })?;
        let has_position = replica
            .position()
            .map_err(|cause| failed(&cause))?
            .is_some();
        let lost = |what| {
            failed(&format_args!(
                "it has lost {what}. Remove the node from its cluster, and add it again with an \
                 empty folder"
            ))
        };
        if has_position && member.is_none() {
            return Err(lost("its log"));
        }
        if !has_position && log.indexes().start > 0 {
            return Err(lost(DATA));
        }

        let identity = Identity {
            format: FORMAT,
            cluster_name: settings.options.cluster_name.clone(),
            node: settings.id,
            folder: identity
                .as_ref()
                .map_or_else(FolderId::random, |known| known.folder),
            cluster: member.and_then(|known| known.cluster),
        };
        log.set_identity(identity.clone()).map_err(in_io)?;
        log.sync().await.map_err(in_io)?;
        let transfers = path.join(TRANSFERS);
        if transfers.exists() {
            fs::remove_dir_all(&transfers).map_err(in_io)?;
        }
        fs::create_dir(transfers).map_err(in_io)?;
        sync_names(&path);
        let (id, cluster) = (identity.folder, watch::Sender::new(identity.cluster));
        Ok(Self {
            path,
            id,
            log,
            replica,
            cluster,
        })
    }

    pub(crate) fn failed(&self, cause: impl fmt::Display) -> Error {
        unusable(&self.path, cause)
    }

    pub(crate) fn transfers(&self) -> PathBuf {
        self.path.join(TRANSFERS)
    }

    pub(crate) fn file_bytes(&self) -> u64 {
        fs::metadata(self.path.join(DATA)).map_or(0, |file| file.len())
    }

    pub(crate) fn machine(&self) -> io::Result<Machine> {
        Machine::new(self.replica.clone(), &self.transfers())
    }

    /// Makes this a folder of `cluster` for good. Returns false if it is another's already.
    ///
    /// All callers are on the node's one thread, so the first to come wins.
    pub(crate) async fn bind(&self, cluster: ClusterId) -> io::Result<bool> {
        if let Some(bound) = *self.cluster.borrow() {
            return Ok(bound == cluster);
        }
        let mut identity = self.log.identity().expect("opening the folder set it");
        let bound = *identity.cluster.get_or_insert(cluster);
        self.log.set_identity(identity)?;
        self.log.sync().await?;
        self.cluster.send_replace(Some(bound));
        Ok(bound == cluster)
    }
}

fn check(identity: &Identity, settings: &Settings) -> Result<(), Error> {
    let Identity {
        format,
        cluster_name,
        node,
        ..
    } = identity;
    let folder = settings.folder.display();
    if *format > FORMAT {
        return Err(Error::invalid(format_args!(
            "the folder {folder} has format {format}, and this release reads up to {FORMAT}"
        )));
    }
    match (*node, cluster_name) == (settings.id, &settings.options.cluster_name) {
        true => Ok(()),
        false => Err(Error::invalid(format_args!(
            "the folder {folder} belongs to node {node} of the cluster {cluster_name:?}"
        ))),
    }
}

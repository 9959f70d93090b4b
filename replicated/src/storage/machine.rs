//! openraft's state machine: a durable file that the log's updates are applied to.
//!
//! The file is synced with each change, so it is its own snapshot. Building one copies nothing, and
//! only lets the log be trimmed. A copy is made when a peer needs it.

use std::path::{Path, PathBuf};
use std::{io, mem};

use bytes::Bytes;
use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftSnapshotBuilder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, SnapshotOf, StoredMembershipOf};
use sgt_durable::Database;
use sgt_durable::replica::Replica;
use tempfile::{NamedTempFile, TempPath};

use crate::format::{Payload, Position, malformed};
use crate::types::{LogId, Part, Types};

type Snapshot = SnapshotOf<Types, SnapshotData>;

/// Runs `work` where it may block.
pub(crate) async fn off_thread<T: Send + 'static, E>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> io::Result<T>
where
    E: std::error::Error + Send + Sync + 'static,
{
    tokio::task::spawn_blocking(work)
        .await?
        .map_err(io::Error::other)
}

/// A copy of a node's file. Dropping it removes the copy.
pub(crate) struct Backup {
    pub(crate) path: TempPath,
    pub(crate) position: Position,
}

pub(crate) enum SnapshotData {
    /// A node's own file, and the folder for copies of it.
    Own(Replica, PathBuf),
    Received(Database, TempPath),
}

impl SnapshotData {
    /// Opens a copy of another node's file, and so checks every page.
    pub(crate) async fn open(path: TempPath) -> io::Result<Self> {
        off_thread(|| Database::open_read_only(&path).map(|db| Self::Received(db, path))).await
    }

    /// Copies the file as it is now, which may be later than when the snapshot was built.
    pub(crate) async fn back_up(self) -> io::Result<Backup> {
        let Self::Own(replica, transfers) = self else {
            unreachable!("a snapshot that was received is installed, and never sent on");
        };
        off_thread(move || {
            let path = NamedTempFile::new_in(transfers)?.into_temp_path();
            let position = replica.backup_to(&path).map_err(io::Error::other)?;
            Position::from_bytes(position).map(|position| Backup { path, position })
        })
        .await
    }
}

/// The file as of one position.
#[derive(Clone)]
pub(crate) struct Stored {
    replica: Replica,
    transfers: PathBuf,
    position: Position,
}

impl RaftSnapshotBuilder<Types> for Stored {
    type SnapshotData = SnapshotData;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        Ok(Snapshot {
            meta: self.position.clone().into_meta()?,
            snapshot: SnapshotData::Own(self.replica.clone(), self.transfers.clone()),
        })
    }
}

pub(crate) struct Machine {
    stored: Stored,
    /// It is ahead of the file's while an update is unfinished. The file's never is in the middle
    /// of one, so after a restart or a snapshot the log gives every part again.
    position: Position,
    unfinished: Vec<Bytes>,
}

impl Machine {
    pub(crate) fn new(replica: Replica, transfers: &Path) -> io::Result<Self> {
        let position = Position::from_bytes(replica.position().map_err(io::Error::other)?)?;
        Ok(Self {
            position: position.clone(),
            stored: Stored {
                replica,
                transfers: transfers.to_owned(),
                position,
            },
            unfinished: Vec::new(),
        })
    }

    /// Returns the parts of the update that `part` finishes, if any.
    fn add(&mut self, part: Part) -> io::Result<Option<Vec<Bytes>>> {
        if part.is_first {
            self.unfinished.clear();
        } else if self.unfinished.is_empty() {
            return Err(malformed("an update in the log has no first part"));
        }
        self.unfinished.push(part.bytes);
        Ok(part.is_last.then(|| mem::take(&mut self.unfinished)))
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = SnapshotData;
    type SnapshotBuilder = Stored;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembershipOf<Types>)> {
        let meta = self.position.clone().into_meta()?;
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut updates, mut responders, mut to_store) = (Vec::new(), Vec::new(), None);
        while let Some((entry, responder)) = entries.try_next().await? {
            let (id, payload) = Payload::of(entry);
            match payload {
                Payload::Blank => {}
                Payload::Part(part) => updates.extend(self.add(part)?),
                Payload::Membership(new) => self.position.membership = Some((id, new)),
            }
            self.position.applied = Some(id);
            if self.unfinished.is_empty() {
                to_store = Some(self.position.clone());
            }
            responders.extend(responder);
        }
        if let Some(position) = to_store {
            let (replica, bytes) = (self.stored.replica.clone(), position.to_bytes());
            let apply = move || {
                let whole = updates.into_iter().map(|parts| parts.concat());
                replica.apply(
                    &Vec::from_iter(whole.filter(|update| !update.is_empty())),
                    &bytes,
                )
            };
            off_thread(apply).await?;
            self.stored.position = position;
        }
        responders
            .into_iter()
            .for_each(|responder| responder.send(()));
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Stored {
        self.stored.clone()
    }

    async fn install_snapshot(
        &mut self,
        meta: &SnapshotMetaOf<Types>,
        mut snapshot: SnapshotData,
    ) -> io::Result<()> {
        let (backup, _path) = loop {
            match snapshot {
                SnapshotData::Received(backup, path) => break (backup, path),
                // openraft's tests hand one machine's snapshot straight to another.
                own => snapshot = SnapshotData::open(own.back_up().await?.path).await?,
            }
        };
        let position = Position::of(meta);
        let (replica, bytes) = (self.stored.replica.clone(), position.to_bytes());
        off_thread(move || replica.restore(&backup, &bytes)).await?;
        (self.position, self.stored.position) = (position.clone(), position);
        self.unfinished.clear();
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        match self.stored.position.applied {
            Some(_) => self.stored.build_snapshot().await.map(Some),
            None => Ok(None),
        }
    }
}

//! openraft's log, kept by raft-log.

use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use openraft::storage::{IOFlushed, LogState, RaftLogReader, RaftLogStorage};
use parking_lot::Mutex;
use raft_log::RaftLog;
use raft_log::api::raft_log_writer::RaftLogWriter;
use raft_log::codeq::{Decode, Encode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use crate::format::{self, Payload};
use crate::id::{ClusterId, FolderId, NodeId};
use crate::tuning::{ENTRY_OVERHEAD, LOG_CACHE_BYTES, PART_BYTES};
use crate::types::{Entry, LogId, Types, Vote};

/// Whose folder this is. It is stored in the log, so that it cannot outlast the log's loss.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) format: u64,
    pub(crate) cluster_name: String,
    pub(crate) node: NodeId,
    pub(crate) folder: FolderId,
    /// It is set once, when the node founds a cluster or is called by one.
    pub(crate) cluster: Option<ClusterId>,
}

/// A value in one of raft-log's records: a length, and that much CBOR.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Cbor<T>(T);

impl<T: Serialize> Encode for Cbor<T> {
    fn encode<W: io::Write>(&self, writer: W) -> io::Result<usize> {
        let mut bytes = Vec::new();
        format::encode(&self.0, &mut bytes);
        bytes.encode(writer)
    }
}

impl<T: DeserializeOwned> Decode for Cbor<T> {
    fn decode<R: io::Read>(reader: R) -> io::Result<Self> {
        format::decode(&Vec::<u8>::decode(reader)?).map(Self)
    }
}

struct OnSynced(Box<dyn FnOnce(io::Result<()>) + Send>);

impl raft_log::Callback for OnSynced {
    fn send(self, outcome: io::Result<()>) {
        self.0(outcome);
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Records;

impl raft_log::Types for Records {
    type LogId = Cbor<format::LogId>;
    type LogPayload = Cbor<Payload>;
    type Vote = Cbor<format::Vote>;
    type Callback = OnSynced;
    type UserData = Cbor<Identity>;

    fn log_index(id: &Self::LogId) -> u64 {
        id.0.index()
    }

    fn payload_size(payload: &Self::LogPayload) -> u64 {
        payload.0.bytes() as u64 + ENTRY_OVERHEAD
    }
}

/// Clones share one log. Its folder is locked until the last is dropped.
#[derive(Clone)]
pub(crate) struct Log(Arc<Mutex<RaftLog<Records>>>);

impl Log {
    /// raft-log gives room back a file at a time, so each has a small part of `kept_bytes`.
    pub(crate) fn open(folder: &str, kept_bytes: u64) -> io::Result<Self> {
        let file_bytes = (kept_bytes / 4).clamp(4 * ENTRY_OVERHEAD, LOG_CACHE_BYTES);
        let mut config = raft_log::Config::new(folder);
        config.log_cache_capacity = Some(LOG_CACHE_BYTES as usize);
        config.wal.chunk_max_size = Some(file_bytes as usize);
        config.wal.chunk_max_records = Some((file_bytes / ENTRY_OVERHEAD) as usize);
        config.wal.read_buffer_size = Some(PART_BYTES);
        // The database has batched the commits already.
        config.wal.flush_batch_wait = Some(Duration::ZERO);
        Ok(Self(Arc::new(Mutex::new(RaftLog::open(Arc::new(config))?))))
    }

    pub(crate) fn identity(&self) -> Option<Identity> {
        (self.0.lock().log_state().user_data.clone()).map(|stored| stored.0)
    }

    /// It is on the disk after the next [`sync`](Self::sync).
    pub(crate) fn set_identity(&self, identity: Identity) -> io::Result<()> {
        self.0.lock().save_user_data(Some(Cbor(identity))).map(drop)
    }

    pub(crate) fn has_vote(&self) -> bool {
        self.0.lock().log_state().vote().is_some()
    }

    /// The indexes of the entries that it has.
    pub(crate) fn indexes(&self) -> Range<u64> {
        let log = self.0.lock();
        let after = <Records as raft_log::Types>::next_log_index;
        after(log.log_state().purged())..after(log.log_state().last())
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.0.lock().on_disk_size()
    }

    pub(crate) async fn sync(&self) -> io::Result<()> {
        let (sender, synced) = oneshot::channel();
        self.start_sync(|outcome| _ = sender.send(outcome))?;
        synced.await.map_err(io::Error::other)?
    }

    fn start_sync(&self, then: impl FnOnce(io::Result<()>) + Send + 'static) -> io::Result<()> {
        self.0.lock().flush(true, Some(OnSynced(Box::new(then))))
    }

    /// The entries in `range`, up to the one that brings their bytes to `enough`.
    fn read(&self, range: Range<u64>, enough: usize) -> io::Result<Vec<Entry>> {
        let (log, mut entries, mut bytes) = (self.0.lock(), Vec::new(), 0);
        for entry in log.read(range.start, range.end.max(range.start)) {
            let (Cbor(id), Cbor(payload)) = entry?;
            bytes += payload.bytes();
            entries.push(payload.into_entry(id)?);
            if bytes >= enough {
                break;
            }
        }
        Ok(entries)
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R>(&mut self, range: R) -> io::Result<Vec<Entry>>
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        let start = match range.start_bound() {
            Bound::Included(&first) => first,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        self.read(start..end, usize::MAX)
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read(start..end, PART_BYTES)
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.0.lock().log_state().vote().map(|vote| vote.0.into()))
    }
}

/// It does not store how far the log is committed, because the file is synced as it applies each
/// entry.
impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let log = self.0.lock();
        Ok(LogState {
            last_purged_log_id: log.log_state().purged().map(|id| id.0.into()),
            last_log_id: log.log_state().last().map(|id| id.0.into()),
        })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        self.0.lock().save_vote(Cbor((*vote).into()))?;
        self.sync().await
    }

    async fn append<I>(&mut self, entries: I, callback: IOFlushed<Types>) -> io::Result<()>
    where
        I: IntoIterator<Item = Entry> + Send,
    {
        let entries = entries.into_iter().map(Payload::of);
        (self.0.lock()).append(entries.map(|(id, payload)| (Cbor(id), Cbor(payload))))?;
        self.start_sync(|outcome| callback.io_completed(outcome))
    }

    async fn truncate_after(&mut self, last: Option<LogId>) -> io::Result<()> {
        let kept = self.indexes();
        let end = last.map_or(0, |last| last.index + 1).max(kept.start);
        if end < kept.end {
            self.0.lock().truncate(end)?;
        }
        self.sync().await
    }

    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        self.0.lock().purge(Cbor(last.into()))?;
        self.sync().await
    }
}

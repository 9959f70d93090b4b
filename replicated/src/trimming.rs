//! Keeping the log short.
//!
//! A node keeps about as much log as its file is large, at least. So a peer that is sent a snapshot
//! still finds the entries after it, unless the cluster writes faster than it can send.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use openraft::async_runtime::WatchReceiver;
use openraft::errors::Fatal;
use tokio::time::sleep;

use crate::shared::{Participant, Shared};
use crate::tuning::ENTRY_OVERHEAD;
use crate::types::Types;

/// Runs until openraft stops.
pub(crate) async fn trim_log(
    shared: Arc<Shared>,
    participant: Arc<Participant>,
) -> Result<(), Fatal<Types>> {
    let (raft, folder) = (&participant.raft, &participant.folder);
    loop {
        sleep(shared.settings.heartbeat()).await;
        let indexes = folder.log.indexes();
        let entries = indexes.end - indexes.start;
        let kept = shared.settings.options.log_bytes.max(folder.file_bytes());
        if (folder.log.bytes() + entries * ENTRY_OVERHEAD) / 2 < kept {
            continue;
        }
        // Only what a snapshot covers may go. Building one costs nothing.
        let middle = indexes.start + entries / 2;
        let covered = raft.metrics().borrow_watched().snapshot;
        match covered.is_some_and(|last| last.index >= middle) {
            true => {
                participant.clients.trimmed_to.fetch_max(middle, Relaxed);
                raft.trigger().purge_log(middle).await?;
            }
            false => raft.trigger().snapshot().await?,
        }
    }
}

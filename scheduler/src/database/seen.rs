//! The commits that a transaction's reads rest on, and the wait for them at its end.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Instant;

use super::pending::Item;
use super::queue::CommitQueue;
use crate::Error;
use crate::contention::WaitCause;
use crate::mvcc::{CommitNumber, Mvcc};
use crate::txn::Txn;
use crate::wait::WaitMode;

#[derive(Clone)]
pub(super) struct Seen {
    pub(super) queue: Option<Arc<CommitQueue>>,
    /// The last commit that wrote anything which the transaction has read, unless it was safe.
    pub(super) up_to: CommitNumber,
    /// The last item that was noted, and the last commit at that time. Each step of a scan notes
    /// the same item, and need not look it up again until another commit has come.
    last_noted: (Item, CommitNumber),
}

impl Seen {
    #[inline(always)]
    pub(super) fn nothing(queue: &Option<Arc<CommitQueue>>) -> Self {
        Self {
            queue: queue.clone(),
            up_to: CommitNumber::default(),
            last_noted: Default::default(),
        }
    }

    /// The item of one key in `table`. With no sink, the key is not hashed.
    #[inline(always)]
    pub(super) fn key_item(&self, table: Item, key: &impl Hash) -> Item {
        match &self.queue {
            Some(queue) => queue.pending().key_item(table, key),
            None => table,
        }
    }

    /// Runs `read`, and then [notes](Self::note) that it has read `item`.
    #[inline(always)]
    pub(super) fn after<T>(&mut self, item: Item, read: impl FnOnce() -> T) -> T {
        // A guard, so that the result is built where the caller wants it and is not copied.
        struct NoteOnDrop<'s>(&'s mut Seen, Item);
        impl Drop for NoteOnDrop<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                self.0.note(self.1);
            }
        }
        let _note = NoteOnDrop(self, item);
        read()
    }

    /// Notes that the transaction may have seen every write to `item` so far. A commit lists its
    /// writes before they can be read, so this must come after the read.
    #[inline(always)]
    pub(super) fn note(&mut self, item: Item) {
        if let Some(queue) = &self.queue {
            let noted = (item, queue.issued());
            if noted != self.last_noted {
                self.last_noted = noted;
                let last_write = queue.last_unsafe_write(item).unwrap_or_default();
                self.up_to = self.up_to.max(last_write);
            }
        }
    }

    /// Commits a transaction that has not written.
    pub(super) async fn commit_reads(
        &self,
        txn: &mut Txn<Mvcc>,
        mode: WaitMode,
    ) -> Result<(), Error> {
        txn.commit_with(mode, &mut ()).await?;
        self.confirm_timed(txn, mode).await
    }

    /// [`Self::confirm`], with the wait added to the costs of `txn`.
    pub(super) async fn confirm_timed(
        &self,
        txn: &mut Txn<Mvcc>,
        mode: WaitMode,
    ) -> Result<(), Error> {
        match (self.queue.as_ref()).is_some_and(|queue| queue.may_delay_reads(self.up_to)) {
            true => timed(txn, self.confirm(mode)).await,
            false => Ok(()),
        }
    }

    pub(super) async fn confirm(&self, mode: WaitMode) -> Result<(), Error> {
        match &self.queue {
            Some(queue) => queue.acknowledge_reads(self.up_to, mode).await,
            None => Ok(()),
        }
    }
}

/// Adds a `wait` for the sink to the costs of `txn`.
pub(super) async fn timed(
    txn: &mut Txn<Mvcc>,
    wait: impl Future<Output = Result<(), Error>>,
) -> Result<(), Error> {
    let began = Instant::now();
    wait.await?;
    (txn.parts().1.status.costs).add_wait(WaitCause::Sink, began.elapsed());
    Ok(())
}

//! What the handles of one database share, and those of one table.

use std::any::{Any, TypeId};
use std::sync::{Arc, OnceLock, Weak};

use super::catalog::Catalog;
use super::pending::Item;
use super::queue::CommitQueue;
use crate::mvcc::{Mvcc, TableId};
use crate::precedence::CoreId;
use crate::retry::Engine;
use crate::store::Sleepers;
use crate::txn::{Protocol, Txn, is_in_closure_of};
use crate::wait::{Deadline, Sleep, Stoppable, WaitMode, blocking};
use crate::{Error, Options};

pub(super) struct Shared {
    pub(super) engine: Engine<Mvcc>,
    pub(super) options: Options,
    pub(super) catalog: Catalog<TableInfo>,
    pub(super) sleepers: Sleepers,
    /// Open transactions share it, so it may outlive the database.
    pub(super) queue: Option<Arc<CommitQueue>>,
}

/// What the handles of one table share. The rows are not here, so a handle keeps none alive. It is
/// aligned so that counting references to it leaves its fields in the cache.
#[repr(align(128))]
pub(super) struct TableInfo {
    pub(super) name: Arc<str>,
    pub(super) database: CoreId,
    pub(super) id: TableId,
    /// What a scan of the table depends on, if there is a sink.
    pub(super) item: Item,
    /// The type `(K, V)` of its keys and values, and that type's name.
    pub(super) types: TypeId,
    pub(super) type_names: &'static str,
    /// The [`Weigher<K, V>`](crate::store::Weigher) that its index uses.
    pub(super) weigher: Arc<dyn Any + Send + Sync>,
    pub(super) shared: Weak<Shared>,
    /// Each is a [`Secondary`](crate::store::Secondary) with the table's types.
    pub(super) indexes: Catalog<dyn Any + Send + Sync>,
    /// The table's [`FeedLog`](crate::store::FeedLog), from its first subscription on.
    pub(super) feed_log: OnceLock<Arc<dyn Any + Send + Sync>>,
}

impl TableInfo {
    /// Fails unless `txn` belongs to the table's database.
    #[inline(always)]
    pub(super) fn check(&self, txn: &mut Txn<Mvcc>) -> Result<(), Error> {
        self.check_database(txn.parts().0.core.id)
    }

    #[inline(always)]
    pub(super) fn check_database(&self, database: CoreId) -> Result<(), Error> {
        match database == self.database {
            true => Ok(()),
            false => Err(Error::ForeignTable {
                table: Arc::clone(&self.name),
            }),
        }
    }
}

impl Shared {
    /// What later commits need, if that can stop.
    pub(super) fn source(&self) -> Option<&dyn Stoppable> {
        self.queue.as_deref().map(|queue| queue as _)
    }

    /// How a watch or a feed sleeps. Neither may do so while a retry helper's transaction is open
    /// around it.
    pub(super) fn sleep(&self, mode: WaitMode, deadline: Deadline) -> Result<Sleep<'_>, Error> {
        match is_in_closure_of(self.engine.core().id) {
            true => Err(Error::Nested),
            false => Ok(Sleep {
                waiter: self.engine.protocol().timer().waiter(mode),
                deadline,
                source: self.source(),
            }),
        }
    }

    pub(super) async fn flush(&self, mode: WaitMode) -> Result<(), Error> {
        match &self.queue {
            Some(queue) => {
                let last = queue.with_barrier(queue.issued())?;
                queue.wait_until_safe(last, mode).await
            }
            None => Ok(()),
        }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Some(queue) = &self.queue
            && let Err(error) =
                blocking(queue.wait_until_safe(queue.last_commit(), WaitMode::Thread))
        {
            tracing::warn!(target: "sgt", %error, "commits may be lost");
        }
    }
}

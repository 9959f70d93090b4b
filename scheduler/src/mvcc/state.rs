//! The protocol's shared state.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::data::Data;
use super::followers::Followers;
use super::spare::SpareHistories;
use super::table::{AnyTable, Derived, TableState};
use super::table_id::{TableId, TableOf};
use crate::Options;
use crate::precedence::Core;
use crate::retention::Retention;
use crate::wait::{Latch, Timer};

/// The state that all the transactions of one store or database, or of the STM, share.
pub(crate) struct Mvcc {
    pub(crate) core: Core,
    pub(crate) retention: Retention,
    pub(super) timer: Timer,
    /// How long a read for update waits before it takes another transaction's claim.
    pub(crate) claim_wait: Duration,
    /// Held by a commit while it adds its edges, so that commits take turns. It is taken after the
    /// cells' latches.
    pub(super) ordering: CachePadded<Latch<()>>,
    /// By id. A workspace looks a table up here once, and keeps it for later transactions.
    tables: Latch<Vec<Arc<dyn AnyTable>>>,
}

impl Mvcc {
    /// A protocol with no table yet.
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            core: Core::new(options),
            retention: Retention::new(options),
            timer: Timer::default(),
            claim_wait: options.claim_wait,
            ordering: CachePadded::default(),
            tables: Latch::default(),
        }
    }

    /// A protocol with the one table [`TableOf::ONLY`].
    pub(crate) fn with_only_table<D: Data>(options: &Options, index: D::Index) -> Self {
        let protocol = Self::new(options);
        protocol.add_table::<D>(None, index);
        protocol
    }

    /// Adds a table, which stays for as long as the protocol does.
    pub(crate) fn add_table<D: Data>(&self, name: Option<Arc<str>>, index: D::Index) -> TableId {
        self.push_table::<D>(name, index, None)
    }

    pub(super) fn push_table<D: Data>(
        &self,
        name: Option<Arc<str>>,
        index: D::Index,
        derived: Option<Derived>,
    ) -> TableId {
        let mut tables = self.tables.lock();
        let (id, spare) = (TableId(tables.len()), SpareHistories::new());
        tables.push(Arc::new(TableState::<D> {
            id,
            name,
            index,
            spare,
            followers: Followers::new(),
            derived,
        }));
        id
    }

    pub(super) fn any_table(&self, table: TableId) -> Arc<dyn AnyTable> {
        Arc::clone(&self.tables.lock()[table.0])
    }

    pub(crate) fn table<D: Data>(&self, table: TableOf<D>) -> Arc<TableState<D>> {
        let any: Arc<dyn Any + Send + Sync> = self.any_table(table.0);
        any.downcast().expect("a table has one kind of cell")
    }

    /// The number of cells in the indexes of all tables, once any backlog has been freed.
    pub(crate) fn indexed_cells(&self) -> usize {
        self.retention.freeing.join();
        let tables = self.tables.lock().clone();
        tables.iter().map(|table| table.indexed_cells()).sum()
    }
}

//! The open tables, by name.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::pending::Item;
use crate::Error;
use crate::mvcc::TableId;
use crate::precedence::CoreId;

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
}

/// Locked while its table is loaded, so that is done once and holds up no other table.
type Entry = Arc<Mutex<Option<Arc<TableInfo>>>>;

#[derive(Default)]
pub(super) struct Catalog(Mutex<HashMap<Box<str>, Entry>>);

/// A panic in `load` leaves the table unopened, and nothing half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Catalog {
    pub(super) fn open(
        &self,
        name: &str,
        load: impl FnOnce() -> Result<Arc<TableInfo>, Error>,
    ) -> Result<Arc<TableInfo>, Error> {
        let known = lock(&self.0).get(name).cloned();
        let entry =
            known.unwrap_or_else(|| Arc::clone(lock(&self.0).entry(name.into()).or_default()));
        match &mut *lock(&entry) {
            Some(open) => Ok(Arc::clone(open)),
            unopened => Ok(Arc::clone(unopened.insert(load()?))),
        }
    }
}

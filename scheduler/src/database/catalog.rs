//! The open tables, or a table's indexes, by name.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::Error;

/// Locked while its table is loaded, so that is done once and holds up no other table.
type Entry<T> = Arc<Mutex<Option<Arc<T>>>>;

pub(super) struct Catalog<T: ?Sized>(Mutex<HashMap<Box<str>, Entry<T>>>);

impl<T: ?Sized> Default for Catalog<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

/// A panic in `load` leaves the table unopened, and nothing half done.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<T: ?Sized> Catalog<T> {
    pub(super) fn open(
        &self,
        name: &str,
        load: impl FnOnce() -> Result<Arc<T>, Error>,
    ) -> Result<Arc<T>, Error> {
        let known = lock(&self.0).get(name).cloned();
        let entry =
            known.unwrap_or_else(|| Arc::clone(lock(&self.0).entry(name.into()).or_default()));
        match &mut *lock(&entry) {
            Some(open) => Ok(Arc::clone(open)),
            unopened => Ok(Arc::clone(unopened.insert(load()?))),
        }
    }
}

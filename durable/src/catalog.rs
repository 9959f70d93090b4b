//! Which tables are open, and which are being opened, renamed, dropped or migrated.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use parking_lot::{Condvar, Mutex, RwLock};

use crate::Error;
use crate::table::{AnyTable, Loader};

#[derive(Default)]
pub(crate) struct Catalog {
    open: RwLock<HashMap<String, Arc<dyn AnyTable>>>,
    reservations: Mutex<Reservations>,
    released: Condvar,
}

#[derive(Default)]
struct Reservations {
    /// The thread that has reserved each name, and its loader if it is opening that table.
    holders: HashMap<String, (ThreadId, Option<Loader>)>,
    /// The name that each thread waits for.
    waiting: HashMap<ThreadId, String>,
}

impl Reservations {
    /// True if `thread` holds `name`, or holds what the holder of `name` waits for, and so on.
    fn leads_to(&self, name: &str, thread: ThreadId) -> bool {
        let holder_of = |name: &str| Some(self.holders.get(name)?.0);
        let next = |holder: &ThreadId| holder_of(self.waiting.get(holder)?);
        // A thread that would close a circle does not wait, so this ends.
        std::iter::successors(holder_of(name), next).any(|holder| holder == thread)
    }
}

/// While it lives, no other thread opens or changes its tables.
pub(crate) struct Reservation<'c> {
    catalog: &'c Catalog,
    names: &'c [&'c str],
}

impl Catalog {
    pub(crate) fn get(&self, name: &str) -> Option<Arc<dyn AnyTable>> {
        self.open.read().get(name).cloned()
    }

    pub(crate) fn add(&self, name: &str, table: Arc<dyn AnyTable>) {
        self.open.write().insert(name.to_owned(), table);
    }

    /// Waits until none of the `names` is reserved, and takes them all at once. It fails where that
    /// would be a deadlock, which takes a migration whose closure uses a table.
    pub(crate) fn reserve<'c>(
        &'c self,
        names: &'c [&'c str],
        loader: Option<Loader>,
    ) -> Result<Reservation<'c>, Error> {
        let (mut all, me) = (self.reservations.lock(), thread::current().id());
        while let Some(&name) = names.iter().find(|&&name| all.holders.contains_key(name)) {
            if all.leads_to(name, me) {
                return Err(Error::TableBusy { table: name.into() });
            }
            all.waiting.insert(me, name.to_owned());
            self.released.wait(&mut all);
            all.waiting.remove(&me);
        }
        (all.holders).extend(names.iter().map(|&name| (name.to_owned(), (me, loader))));
        let catalog = self;
        Ok(Reservation { catalog, names })
    }

    /// The loader with which this thread has reserved `name`.
    pub(crate) fn own_loader(&self, name: &str) -> Option<Loader> {
        let (holder, loader) = *self.reservations.lock().holders.get(name)?;
        loader.filter(|_| holder == thread::current().id())
    }
}

impl Reservation<'_> {
    pub(crate) fn check_unopened(&self) -> Result<(), Error> {
        match self
            .names
            .iter()
            .find(|name| self.catalog.get(name).is_some())
        {
            Some(&table) => Err(Error::TableOpen {
                table: table.into(),
            }),
            None => Ok(()),
        }
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let mut all = self.catalog.reservations.lock();
        self.names
            .iter()
            .for_each(|&name| _ = all.holders.remove(name));
        self.catalog.released.notify_all();
    }
}

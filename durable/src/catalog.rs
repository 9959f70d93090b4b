//! Which tables are open, and which are being loaded, renamed, dropped or migrated.

use std::collections::HashMap;
use std::sync::Arc;
use std::thread::{self, ThreadId};

use parking_lot::{Condvar, Mutex, RwLock};

use crate::Error;
use crate::table::AnyTable;

#[derive(Default)]
pub(crate) struct Catalog {
    open: RwLock<HashMap<String, Arc<dyn AnyTable>>>,
    /// The names that a thread has [reserved](Self::reserve).
    reserved: Mutex<HashMap<String, ThreadId>>,
    released: Condvar,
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

    /// Waits until none of the `names` is reserved, and takes them all at once.
    pub(crate) fn reserve<'c>(&'c self, names: &'c [&'c str]) -> Result<Reservation<'c>, Error> {
        let (mut reserved, me) = (self.reserved.lock(), thread::current().id());
        while let Some((table, holder)) =
            names.iter().find_map(|&name| reserved.get_key_value(name))
        {
            if *holder == me {
                let table = table.clone();
                return Err(Error::TableBusy { table });
            }
            self.released.wait(&mut reserved);
        }
        reserved.extend(names.iter().map(|&name| (name.to_owned(), me)));
        let catalog = self;
        Ok(Reservation { catalog, names })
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

    /// Notes that the first of its tables is open.
    pub(crate) fn open(self, table: Arc<dyn AnyTable>) {
        (self.catalog.open.write()).insert(self.names[0].to_owned(), table);
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let mut reserved = self.catalog.reserved.lock();
        self.names
            .iter()
            .for_each(|&name| _ = reserved.remove(name));
        self.catalog.released.notify_all();
    }
}

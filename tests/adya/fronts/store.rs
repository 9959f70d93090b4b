//! Each list is a value of a `Store`.

use sgt::store::{ReadTransaction, Transaction};
use sgt::{Error, Options, Stats, Store};

use super::{
    Append, Body, Driver, Element, Front, List, ListId, ReadBody, Reading, Writing, appended,
};

pub(crate) struct InStore(Store<ListId, List>);

impl InStore {
    pub(crate) fn new(options: Options) -> Self {
        Self(Store::with_options(options))
    }
}

impl Front for InStore {
    fn run(&self, driver: Driver, body: Body<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return self.0.run(|txn| body(txn));
        }
        let mut txn = self.0.begin();
        body(&mut txn)?;
        txn.commit()
    }

    fn run_read_only(&self, driver: Driver, body: ReadBody<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return self.0.run_read_only(|txn| body(txn));
        }
        let mut txn = self.0.begin_read_only();
        body(&mut txn)?;
        txn.commit()
    }

    fn stats(&self) -> Stats {
        self.0.stats()
    }
}

impl Reading for ReadTransaction<ListId, List> {
    fn read(&mut self, list: ListId) -> Result<List, Error> {
        Ok(self.get(&list)?.unwrap_or_default())
    }
}

impl Reading for Transaction<ListId, List> {
    fn read(&mut self, list: ListId) -> Result<List, Error> {
        Ok(self.get(&list)?.unwrap_or_default())
    }
}

impl Writing for Transaction<ListId, List> {
    fn append(&mut self, list: ListId, element: Element, how: Append) -> Result<(), Error> {
        let old = match how {
            Append::ReadThenWrite => self.get(&list)?,
            Append::Claim => self.get_for_update(&list)?,
            Append::Merge => return self.merge(list, move |old| appended(old, element)),
        };
        self.put(list, appended(old.as_ref(), element))
    }
}

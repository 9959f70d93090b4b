//! Each list is a `TVar`, made when it is first named.

use std::collections::HashMap;
use std::sync::Mutex;

use sgt::stm::{self, Reader, TVar, Transaction};
use sgt::{Error, Stats};

use super::{
    Append, Body, Driver, Element, Front, List, ListId, ReadBody, Reading, Writing, appended,
};

#[derive(Default)]
pub(crate) struct InVars(Mutex<HashMap<ListId, TVar<List>>>);

impl InVars {
    fn var(&self, list: ListId) -> TVar<List> {
        let mut vars = self.0.lock().unwrap();
        let var = vars.entry(list).or_insert_with(|| TVar::new(List::new()));
        var.clone()
    }
}

/// A transaction with the variables that it needs.
struct Open<'t, T>(&'t InVars, &'t mut T);

impl Front for InVars {
    fn run(&self, driver: Driver, body: Body<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return stm::atomically(|txn| body(&mut Open(self, txn)));
        }
        let mut txn = stm::begin();
        body(&mut Open(self, &mut txn))?;
        txn.commit()
    }

    fn run_read_only(&self, driver: Driver, body: ReadBody<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return stm::read_only(|txn| body(&mut Open(self, txn)));
        }
        let mut txn = stm::begin_read_only();
        body(&mut Open(self, &mut txn))?;
        txn.commit()
    }

    /// These are the whole process's, so only one test may use the STM.
    fn stats(&self) -> Stats {
        stm::stats()
    }
}

impl<T: Reader> Reading for Open<'_, T> {
    fn read(&mut self, list: ListId) -> Result<List, Error> {
        self.0.var(list).read(self.1)
    }
}

impl Writing for Open<'_, Transaction> {
    fn append(&mut self, list: ListId, element: Element, how: Append) -> Result<(), Error> {
        let (var, txn) = (self.0.var(list), &mut *self.1);
        let old = match how {
            Append::ReadThenWrite => var.read(txn)?,
            Append::Claim => var.read_for_update(txn)?,
            Append::Merge => return var.merge(txn, move |old| appended(Some(old), element)),
        };
        var.write(txn, appended(Some(&old), element))
    }
}

//! An engine that changes its lists in place, under a `Scheduler`.

use std::collections::HashMap;
use std::sync::Mutex;

use sgt::scheduler::Undoable;
use sgt::{Error, Options, Scheduler, Stats};

use super::{Append, Body, Driver, Element, Front, List, ListId, ReadBody, Reading, Writing};

pub(crate) struct InPlace {
    scheduler: Scheduler<ListId>,
    /// The mutex only keeps the map whole. Uncommitted elements are in it too.
    lists: Mutex<HashMap<ListId, List>>,
}

impl InPlace {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            scheduler: Scheduler::with_options(options),
            lists: Mutex::default(),
        }
    }

    fn with_list<T>(&self, list: ListId, access: impl FnOnce(&mut List) -> T) -> T {
        access(self.lists.lock().unwrap().entry(list).or_default())
    }
}

/// A transaction with the engine that it needs.
struct Open<'e, 't>(&'e InPlace, &'t mut Undoable<'e, ListId>);

impl Front for InPlace {
    fn run(&self, driver: Driver, body: Body<'_>) -> Result<(), Error> {
        if driver == Driver::Helper {
            return (self.scheduler).run_undoable(|txn| body(&mut Open(self, txn)));
        }
        let mut txn = self.scheduler.begin().undoable();
        body(&mut Open(self, &mut txn))?;
        txn.commit()
    }

    /// A scheduler has no declared readers, and only its helper promises as they do to finish.
    fn run_read_only(&self, _: Driver, body: ReadBody<'_>) -> Result<(), Error> {
        self.run(Driver::Helper, &mut |txn| body(txn))
    }

    fn stats(&self) -> Stats {
        self.scheduler.stats()
    }
}

impl Reading for Open<'_, '_> {
    fn read(&mut self, list: ListId) -> Result<List, Error> {
        let engine = self.0;
        (self.1).read(&list, || engine.with_list(list, |found| found.clone()))
    }
}

impl Writing for Open<'_, '_> {
    /// A scheduler has neither claims nor merges. In their place the transaction writes without a read.
    fn append(&mut self, list: ListId, element: Element, how: Append) -> Result<(), Error> {
        if let Append::ReadThenWrite = how {
            self.read(list)?;
        }
        let engine = self.0;
        self.1.write(&list)?;
        engine.with_list(list, |found| found.push(element));
        self.1
            .on_abort(move || _ = engine.with_list(list, List::pop));
        Ok(())
    }
}

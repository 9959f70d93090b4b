//! `counter`: add to the one row that all share, and then do a `ycsb` transaction on the others.

use super::{Client, Script, Ycsb};
use crate::client::ClientSlot;
use crate::engine::{Access, Attempt, Body, Effect, Key, Table, Txn};

/// The counter is the row after the last of `ycsb`.
pub(crate) struct Counter(pub(crate) Ycsb);

impl Script for Counter {
    fn table(&self) -> Table {
        let Table { rows, initial } = self.0.table();
        let rows = rows + 1;
        Table { rows, initial }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        Box::new(CounterClient {
            counter: self.0.table().rows as Key,
            rest: self.0.client(slot),
        })
    }
}

struct CounterClient<'a> {
    counter: Key,
    rest: Box<dyn Client + 'a>,
}

impl Client for CounterClient<'_> {
    fn advance(&mut self) -> Access {
        self.rest.advance()
    }
}

impl Body for CounterClient<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        txn.add(self.counter, 1)?;
        Ok(Effect::net(self.rest.run(txn)?.net + 1))
    }
}

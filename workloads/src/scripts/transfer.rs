//! `transfer`: move an amount from one account to another. The total never changes.

use rand::RngExt;

use super::key_trace::Cursor;
use super::{Client, KeyTrace, Script, Skew};
use crate::client::{ClientSlot, Random};
use crate::engine::{Access, Attempt, Body, Change, Effect, Key, Table, Txn, Value};

pub(crate) struct Transfer {
    accounts: usize,
    trace: KeyTrace,
}

impl Transfer {
    pub(crate) fn new(accounts: usize, skew: Skew, seed: u64) -> Self {
        let trace = KeyTrace::new(accounts, 2, skew, seed);
        Self { accounts, trace }
    }
}

impl Script for Transfer {
    fn table(&self) -> Table {
        Table {
            rows: self.accounts,
            initial: 1000,
        }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        Box::new(TransferClient {
            cursor: self.trace.cursor(slot),
            random: slot.random(),
            from: 0,
            to: 0,
            amount: 0,
        })
    }
}

struct TransferClient<'a> {
    cursor: Cursor<'a>,
    random: Random,
    from: Key,
    to: Key,
    amount: Value,
}

impl Client for TransferClient<'_> {
    fn advance(&mut self) -> Access {
        let accounts = self.cursor.next_group();
        (self.from, self.to) = (accounts[0].into(), accounts[1].into());
        // Amounts vary widely, so that lost updates do not cancel out.
        self.amount = Value::from(self.random.random::<u16>()) + 1;
        Access::ReadWrite
    }
}

impl Body for TransferClient<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        txn.update(self.from, Change::Add(-self.amount))?;
        txn.update(self.to, Change::Add(self.amount))?;
        Ok(Effect::default())
    }
}

//! `transfer`: move an amount from one account to another. The total never changes.

use rand::RngExt;

use super::tape::Cursor;
use super::{Client, Script, Skew, Tape};
use crate::client::{Random, Seat};
use crate::engine::{Access, Attempt, Body, Change, Effect, Key, Table, Txn, Value};

pub(crate) struct Transfer {
    accounts: usize,
    tape: Tape,
}

impl Transfer {
    pub(crate) fn new(accounts: usize, skew: Skew, seed: u64) -> Self {
        let tape = Tape::new(accounts, 2, skew, seed);
        Self { accounts, tape }
    }
}

impl Script for Transfer {
    fn table(&self) -> Table {
        Table {
            rows: self.accounts,
            initial: 1000,
        }
    }

    fn client(&self, seat: Seat) -> Box<dyn Client + '_> {
        Box::new(Teller {
            cursor: self.tape.cursor(seat),
            random: seat.random(),
            from: 0,
            to: 0,
            amount: 0,
        })
    }
}

struct Teller<'a> {
    cursor: Cursor<'a>,
    random: Random,
    from: Key,
    to: Key,
    amount: Value,
}

impl Client for Teller<'_> {
    fn advance(&mut self) -> Access {
        let accounts = self.cursor.next_group();
        (self.from, self.to) = (accounts[0].into(), accounts[1].into());
        // Amounts vary widely, so that lost updates do not cancel out.
        self.amount = Value::from(self.random.random::<u16>()) + 1;
        Access::ReadWrite
    }
}

impl Body for Teller<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        txn.update(self.from, Change::Add(-self.amount))?;
        txn.update(self.to, Change::Add(self.amount))?;
        Ok(Effect::default())
    }
}

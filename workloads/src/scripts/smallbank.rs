//! `smallbank`: six short transactions on customers' checking and savings accounts.
//!
//! The bank holds what it began with, plus what committed transactions paid in.

use rand::RngExt;

use super::key_trace::Cursor;
use super::{Client, KeyTrace, Script, Skew};
use crate::client::{ClientSlot, Random};
use crate::engine::{Access, Attempt, Body, Change, Effect, Key, Table, Txn, Value};

const OVERDRAFT_FEE: Value = 1;

pub(crate) struct SmallBank {
    customers: usize,
    trace: KeyTrace,
}

impl SmallBank {
    pub(crate) const HOT_SPOT: Skew = Skew::HotSpot {
        keys: 100,
        share: 0.25,
    };

    pub(crate) fn new(customers: usize, skew: Skew, seed: u64) -> Self {
        let trace = KeyTrace::new(customers, 2, skew, seed);
        Self { customers, trace }
    }
}

impl Script for SmallBank {
    fn table(&self) -> Table {
        Table {
            rows: 2 * self.customers,
            initial: 10_000,
        }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        Box::new(SmallBankClient {
            cursor: self.trace.cursor(slot),
            random: slot.random(),
            kind: Kind::Balance,
            customers: [Customer(0); 2],
            amount: 0,
        })
    }
}

#[derive(Clone, Copy)]
struct Customer(u32);

impl Customer {
    fn checking(self) -> Key {
        2 * Key::from(self.0)
    }

    fn savings(self) -> Key {
        self.checking() + 1
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Amalgamate,
    Balance,
    DepositChecking,
    SendPayment,
    TransactSavings,
    WriteCheck,
}

/// 25% payments, and 15% of each other kind.
const MIX: [Kind; 20] = {
    use Kind::*;
    let (a, b, d, p) = (Amalgamate, Balance, DepositChecking, SendPayment);
    let (t, w) = (TransactSavings, WriteCheck);
    [a, a, a, b, b, b, d, d, d, p, p, p, p, p, t, t, t, w, w, w]
};

struct SmallBankClient<'a> {
    cursor: Cursor<'a>,
    random: Random,
    kind: Kind,
    customers: [Customer; 2],
    amount: Value,
}

impl Client for SmallBankClient<'_> {
    fn advance(&mut self) -> Access {
        let group = self.cursor.next_group();
        self.customers = [Customer(group[0]), Customer(group[1])];
        self.amount = Value::from(self.random.random::<u8>()) + 1;
        self.kind = MIX[self.random.random_range(0..MIX.len() as u32) as usize];
        match self.kind {
            Kind::Balance => Access::ReadOnly,
            _ => Access::ReadWrite,
        }
    }
}

impl Body for SmallBankClient<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        let ([customer, other], amount) = (self.customers, self.amount);
        let paid_in = match self.kind {
            Kind::Amalgamate => {
                let saved = txn.update(customer.savings(), Change::Set(0))?;
                let held = txn.update(customer.checking(), Change::Set(0))?;
                txn.update(other.checking(), Change::Add(saved + held))?;
                0
            }
            Kind::Balance => {
                txn.read(customer.savings())?;
                txn.read(customer.checking())?;
                0
            }
            Kind::DepositChecking => {
                txn.update(customer.checking(), Change::Add(amount))?;
                amount
            }
            Kind::SendPayment => {
                if txn.update(customer.checking(), Change::Withdraw(amount))? >= amount {
                    txn.update(other.checking(), Change::Add(amount))?;
                }
                0
            }
            Kind::TransactSavings => {
                txn.update(customer.savings(), Change::Add(amount))?;
                amount
            }
            Kind::WriteCheck => {
                let saved = txn.read(customer.savings())?;
                let held = txn.update(customer.checking(), Change::Add(-amount))?;
                if saved + held >= amount {
                    -amount
                } else {
                    txn.update(customer.checking(), Change::Add(-OVERDRAFT_FEE))?;
                    -amount - OVERDRAFT_FEE
                }
            }
        };
        Ok(Effect::net(paid_in))
    }
}

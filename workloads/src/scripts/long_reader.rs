//! `long-reader`: one client adds up every account, again and again, while the others transfer.

use super::{Client, Script, Transfer, total};
use crate::client::{Role, Seat};
use crate::engine::{Access, Attempt, Body, Effect, Key, Table, Txn};

pub(crate) struct LongReader(pub(crate) Transfer);

impl Script for LongReader {
    fn table(&self) -> Table {
        self.0.table()
    }

    /// A lone client transfers, which gives the writer's speed with no reader.
    fn role(&self, seat: Seat) -> Role {
        match seat.index {
            1 => Role::Scanner,
            _ => Role::Committer,
        }
    }

    fn client(&self, seat: Seat) -> Box<dyn Client + '_> {
        match self.role(seat) {
            Role::Scanner => Box::new(Auditor(self.table())),
            Role::Committer => self.0.client(seat),
        }
    }
}

struct Auditor(Table);

impl Client for Auditor {
    fn advance(&mut self) -> Access {
        Access::ReadOnly
    }
}

impl Body for Auditor {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        Ok(Effect {
            net: 0,
            saw_anomaly: txn.sum(0..self.0.rows as Key)? != total(self.0),
        })
    }
}

//! `long-reader`: one client adds up every account, again and again, while the others transfer.

use super::{Client, Script, Transfer, total};
use crate::client::{ClientSlot, Role};
use crate::engine::{Access, Attempt, Body, Effect, Key, Table, Txn};

pub(crate) struct LongReader(pub(crate) Transfer);

impl Script for LongReader {
    fn table(&self) -> Table {
        self.0.table()
    }

    /// A lone client transfers, which gives the writer's speed with no reader.
    fn role(&self, slot: ClientSlot) -> Role {
        match slot.index {
            1 => Role::Scanner,
            _ => Role::Committer,
        }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        match self.role(slot) {
            Role::Scanner => Box::new(SumClient(self.table())),
            Role::Committer => self.0.client(slot),
        }
    }
}

struct SumClient(Table);

impl Client for SumClient {
    fn advance(&mut self) -> Access {
        Access::ReadOnly
    }
}

impl Body for SumClient {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        Ok(Effect {
            net: 0,
            saw_anomaly: txn.sum(0..self.0.rows as Key)? != total(self.0),
        })
    }
}

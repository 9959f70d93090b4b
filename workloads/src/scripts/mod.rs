//! The workloads over a table of numbers, each written once for every engine.

mod counter;
mod key_trace;
mod long_reader;
mod smallbank;
mod transfer;
mod write_skew;
mod ycsb;

use std::cell::RefCell;

pub(crate) use counter::Counter;
pub(crate) use key_trace::{KeyTrace, MAX_KEYS, Skew};
pub(crate) use long_reader::LongReader;
pub(crate) use smallbank::SmallBank;
pub(crate) use transfer::Transfer;
pub(crate) use write_skew::WriteSkew;
pub(crate) use ycsb::Ycsb;

use crate::client::{ClientSlot, Role};
use crate::engine::{Access, Body, Effect, Engine, Key, Request, Table, Txn, Value};
use crate::{Error, Violation};

/// A workload with its inputs generated.
pub(crate) trait Script: Send + Sync {
    fn table(&self) -> Table;

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_>;

    fn role(&self, _slot: ClientSlot) -> Role {
        Role::Committer
    }

    /// The workload's own invariant on the final rows, beyond their sum.
    fn check(&self, _rows: &[Value]) -> Result<(), Violation> {
        Ok(())
    }
}

/// An endless series of transactions. As a [`Body`], it is the current one.
pub(crate) trait Client: Body {
    /// Chooses the input of the next transaction.
    fn advance(&mut self) -> Access;
}

/// The effects of committed transactions, added up.
#[derive(Clone, Copy, Default)]
pub(crate) struct EffectTotals {
    net: Value,
    anomalies: u64,
}

impl EffectTotals {
    pub(crate) fn record(&mut self, effect: Effect) {
        self.net += effect.net;
        self.anomalies += u64::from(effect.saw_anomaly);
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.net += other.net;
        self.anomalies += other.anomalies;
    }

    /// Checks the rows of an idle engine against what its transactions committed.
    pub(crate) fn audit(
        self,
        script: &dyn Script,
        engine: &dyn Engine,
    ) -> Result<Option<Violation>, Error> {
        let rows = read_all(engine, script.table())?;
        Ok(self.check(script, &rows).err())
    }

    fn check(self, script: &dyn Script, rows: &[Value]) -> Result<(), Violation> {
        if self.anomalies > 0 {
            return Err(Violation(format!(
                "{} committed transactions read a state that no serial order produces",
                self.anomalies
            )));
        }
        let expected = total(script.table()) + self.net;
        let found: Value = rows.iter().sum();
        if found != expected {
            return Err(Violation(format!(
                "the rows add up to {found}, but the committed transactions make {expected}"
            )));
        }
        script.check(rows)
    }
}

/// The sum of a new table's rows.
fn total(table: Table) -> Value {
    table.rows as Value * table.initial
}

fn read_all(engine: &dyn Engine, table: Table) -> Result<Vec<Value>, Error> {
    const BATCH: usize = 256;
    let rows = RefCell::new(vec![0; table.rows]);
    let mut session = engine.session();
    for first in (0..table.rows).step_by(BATCH) {
        let body = |txn: &mut dyn Txn| {
            for (row, key) in rows.borrow_mut()[first..]
                .iter_mut()
                .take(BATCH)
                .zip(first..)
            {
                *row = txn.read(key as Key)?;
            }
            Ok(Effect::default())
        };
        session.execute(&Request::new(&body, Access::ReadOnly, None))?;
    }
    Ok(rows.into_inner())
}

//! `write-skew`: read both accounts of a pair, then change one of them.
//!
//! A pair that holds 0 gets a deposit of 1, and a pair that holds 1 has it withdrawn. Two
//! transactions that decide on the same state and change different accounts lose no update, so
//! snapshot isolation admits them, but they leave the pair at -1 or 2.

use rand::RngExt;

use super::key_trace::Cursor;
use super::{Client, KeyTrace, Script, Skew};
use crate::Violation;
use crate::client::{ClientSlot, Random};
use crate::engine::{Access, Attempt, Body, Change, Effect, Key, Table, Txn, Value};

pub(crate) struct WriteSkew {
    pairs: usize,
    trace: KeyTrace,
}

impl WriteSkew {
    pub(crate) fn new(pairs: usize, skew: Skew, seed: u64) -> Self {
        let trace = KeyTrace::new(pairs, 1, skew, seed);
        Self { pairs, trace }
    }
}

fn is_allowed(held: Value) -> bool {
    matches!(held, 0 | 1)
}

impl Script for WriteSkew {
    fn table(&self) -> Table {
        Table {
            rows: 2 * self.pairs,
            initial: 0,
        }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        Box::new(WriteSkewClient {
            cursor: self.trace.cursor(slot),
            random: slot.random(),
            own: 0,
        })
    }

    fn check(&self, rows: &[Value]) -> Result<(), Violation> {
        let held = rows.chunks(2).map(|pair| pair.iter().sum::<Value>());
        match held.enumerate().find(|&(_, held)| !is_allowed(held)) {
            Some((pair, held)) => Err(Violation(format!("pair {pair} holds {held}, not 0 or 1"))),
            None => Ok(()),
        }
    }
}

struct WriteSkewClient<'a> {
    cursor: Cursor<'a>,
    random: Random,
    own: Key,
}

impl Client for WriteSkewClient<'_> {
    fn advance(&mut self) -> Access {
        let pair = Key::from(self.cursor.next_group()[0]);
        self.own = 2 * pair + Key::from(self.random.random::<bool>());
        Access::ReadWrite
    }
}

impl Body for WriteSkewClient<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        let held = txn.read(self.own ^ 1)? + txn.read(self.own)?;
        let net = if held > 0 { -1 } else { 1 };
        txn.update(self.own, Change::Add(net))?;
        Ok(Effect {
            net,
            saw_anomaly: !is_allowed(held),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skewed_pair_is_caught_though_the_total_is_right() {
        let script = WriteSkew::new(2, Skew::Zipf(0.0), 1);
        assert_eq!(script.check(&[5, -4, 0, 0]), Ok(()));
        let violation = script.check(&[1, 1, 0, -1]).unwrap_err();
        assert_eq!(violation.0, "pair 0 holds 2, not 0 or 1");
    }
}

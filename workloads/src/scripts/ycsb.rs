//! `ycsb`: read or increment each of several distinct keys. The rows count the increments.

use rand::{RngExt, SeedableRng};

use super::key_trace::Cursor;
use super::{Client, KeyTrace, MAX_KEYS, Script, Skew};
use crate::client::{ClientSlot, Random};
use crate::engine::{Access, Attempt, Body, Change, Effect, Key, Table, Txn};

/// Marks the words of the trace that are increments.
const INCREMENT: u32 = MAX_KEYS as u32;

pub(crate) struct Ycsb {
    keys: usize,
    trace: KeyTrace,
}

impl Ycsb {
    pub(crate) fn new(keys: usize, ops: usize, writes: f64, skew: Skew, seed: u64) -> Self {
        let mut trace = KeyTrace::new(keys, ops, skew, seed);
        let mut random = Random::seed_from_u64(!seed);
        for word in trace.words_mut() {
            if random.random_bool(writes) {
                *word |= INCREMENT;
            }
        }
        Self { keys, trace }
    }
}

impl Script for Ycsb {
    fn table(&self) -> Table {
        Table {
            rows: self.keys,
            initial: 0,
        }
    }

    fn client(&self, slot: ClientSlot) -> Box<dyn Client + '_> {
        Box::new(YcsbClient {
            cursor: self.trace.cursor(slot),
            words: &[],
        })
    }
}

struct YcsbClient<'a> {
    cursor: Cursor<'a>,
    words: &'a [u32],
}

impl Client for YcsbClient<'_> {
    fn advance(&mut self) -> Access {
        self.words = self.cursor.next_group();
        Access::ReadWrite
    }
}

impl Body for YcsbClient<'_> {
    fn run(&self, txn: &mut dyn Txn) -> Attempt<Effect> {
        let mut increments = 0;
        for &word in self.words {
            let key = Key::from(word & !INCREMENT);
            if word & INCREMENT == 0 {
                txn.read(key)?;
            } else {
                txn.update(key, Change::Add(1))?;
                increments += 1;
            }
        }
        Ok(Effect::net(increments))
    }
}

//! The rules of the store and the STM at their most naive. Every version is kept, every conflict is an edge, each
//! commit has an edge to each transaction that begins after it, and no commit ever leaves the graph.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeBounds;

use sgt_scheduler::{Error, TxnId};

use super::verdict::Verdict;
use crate::support::driver::{History, Setup, Step};
use crate::support::op::{Op, Reply};
use crate::support::{Key, Value};

type Txns = BTreeSet<TxnId>;

#[derive(Default)]
pub struct Oracle {
    keeps_real_time: bool,
    /// Of each transaction that is open or has committed.
    successors: BTreeMap<TxnId, Txns>,
    committed: Txns,
    buffered: BTreeMap<TxnId, BTreeMap<Key, Option<Value>>>,
    /// In the order of their commits, without the starting rows.
    versions: BTreeMap<Key, Vec<(TxnId, Option<Value>)>>,
    readers: BTreeMap<Key, Txns>,
    /// Those that took an older version only because of a path through an open transaction.
    swayed: Txns,
    /// Whether an abort has since taken descendants from one of those.
    has_lost_a_path: bool,
}

impl Oracle {
    pub fn new(keeps_real_time: bool) -> Self {
        Self {
            keeps_real_time,
            ..Self::default()
        }
    }

    /// Every read returned the oracle's value, and exactly the commits that close a cycle failed.
    pub fn agrees(mut self, history: &History) -> Verdict {
        (history.steps.iter()).try_for_each(|step| self.follow(step, &history.setup))
    }

    /// The same, up to the abort after which the library may order more than the oracle does.
    /// The suite's `contraction/vanished_paths.rs` shows such an abort.
    pub fn agrees_while_exact(mut self, history: &History) -> Verdict {
        for step in &history.steps {
            self.follow(step, &history.setup)?;
            if self.has_lost_a_path && self.keeps_real_time {
                break;
            }
        }
        Ok(())
    }

    fn follow(&mut self, step: &Step, setup: &Setup) -> Verdict {
        match (self.reply(step.txn, step.op, setup), &step.outcome) {
            (Some(expected), Ok(reply)) if expected == *reply => Ok(()),
            (None, Err(Error::Conflict(_))) => Ok(()),
            (Some(expected), _) => Err(format!("the oracle replies {expected:?}: {step:?}")),
            (None, _) => Err(format!("the oracle has a cycle: {step:?}")),
        }
    }

    /// `None` is a conflict.
    fn reply(&mut self, txn: TxnId, op: Op, setup: &Setup) -> Option<Reply> {
        if !self.successors.contains_key(&txn) {
            self.begin(txn);
        }
        match op {
            Op::Begin => {}
            Op::Get(key) => return Some(Reply::Value(self.read(txn, key, setup))),
            Op::Scan(bounds, _) => {
                let inside = (0..setup.keys).filter(|key| bounds.contains(key));
                let rows = inside.filter_map(|key| Some((key, self.read(txn, key, setup)?)));
                return Some(Reply::Entries(rows.collect()));
            }
            Op::Put(key, value) => self.write(txn, key, Some(value)),
            Op::Delete(key) => self.write(txn, key, None),
            Op::Commit => return self.commit(txn).then_some(Reply::Done),
            Op::Abort => self.abort(txn),
            _ => panic!("the oracle has no rule for {op:?}"),
        }
        Some(Reply::Done)
    }

    fn begin(&mut self, txn: TxnId) {
        self.successors.insert(txn, Txns::new());
        self.buffered.insert(txn, BTreeMap::new());
        if self.keeps_real_time {
            for earlier in self.committed.clone() {
                self.order(earlier, txn);
            }
        }
    }

    /// Takes the newest version whose writer need not follow the reader.
    fn read(&mut self, txn: TxnId, key: Key, setup: &Setup) -> Option<Value> {
        if let Some(&own) = self.buffered[&txn].get(&key) {
            return own;
        }
        let versions = self.versions.get(&key).cloned().unwrap_or_default();
        let descendants = self.descendants(txn, |_| true);
        let visible = versions.partition_point(|(writer, _)| !descendants.contains(writer));
        let (seen, unseen) = versions.split_at(visible);
        if let Some((next, _)) = unseen.first() {
            let for_good = self.descendants(txn, |via| self.committed.contains(via));
            self.swayed
                .extend((!for_good.contains(next)).then_some(txn));
        }
        seen.iter().for_each(|&(writer, _)| self.order(writer, txn));
        unseen
            .iter()
            .for_each(|&(writer, _)| self.order(txn, writer));
        self.readers.entry(key).or_default().insert(txn);
        (seen.last()).map_or(setup.rows.get(&key).copied(), |&(_, value)| value)
    }

    fn write(&mut self, txn: TxnId, key: Key, value: Option<Value>) {
        self.buffered.entry(txn).or_default().insert(key, value);
    }

    fn commit(&mut self, txn: TxnId) -> bool {
        let writes = self.buffered.remove(&txn).unwrap_or_default();
        let mut earlier = Txns::new();
        for key in writes.keys() {
            earlier.extend(self.readers.get(key).into_iter().flatten());
            earlier.extend(
                self.versions
                    .get(key)
                    .into_iter()
                    .flatten()
                    .map(|old| old.0),
            );
        }
        if !earlier.is_disjoint(&self.descendants(txn, |_| true)) {
            self.abort(txn);
            return false;
        }
        earlier.into_iter().for_each(|other| self.order(other, txn));
        for (key, value) in writes {
            self.versions.entry(key).or_default().push((txn, value));
        }
        self.committed.insert(txn);
        true
    }

    fn abort(&mut self, txn: TxnId) {
        self.swayed.remove(&txn);
        self.has_lost_a_path |= self.swayed.iter().any(|&reader| {
            self.descendants(reader, |_| true) != self.descendants(reader, |&via| via != txn)
        });
        self.successors.remove(&txn);
        for txns in (self.successors.values_mut()).chain(self.readers.values_mut()) {
            txns.remove(&txn);
        }
    }

    fn order(&mut self, first: TxnId, second: TxnId) {
        if first != second {
            self.successors.entry(first).or_default().insert(second);
        }
    }

    /// The ends of the paths from `txn` whose inner vertices all `may_pass`.
    fn descendants(&self, txn: TxnId, may_pass: impl Fn(&TxnId) -> bool) -> Txns {
        let (mut reached, mut frontier) = (Txns::new(), vec![txn]);
        while let Some(from) = frontier.pop() {
            let successors = self.successors[&from].iter().copied();
            frontier.extend(successors.filter(|&to| reached.insert(to) && may_pass(&to)));
        }
        reached
    }
}

//! Reduces each transaction to what it read from others and what it wrote, checking on the way that
//! it saw its own writes, that its reads repeat and that its scans are in order.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Range, RangeBounds};

use sgt_scheduler::{Error, TxnId};

use super::verdict::Verdict;
use crate::support::driver::{History, Step};
use crate::support::merges::{Applied, refuses};
use crate::support::op::{Bounds, Op, Reply, Walk};
use crate::support::{Key, Value};

/// `None` is an absent key.
pub(super) type Accesses = BTreeMap<Key, Option<Value>>;
type Deferred = BTreeMap<Key, VecDeque<Value>>;
pub(super) type Digests = BTreeMap<TxnId, Digest>;

#[derive(Clone, Default)]
pub(super) struct Digest {
    pub(super) reads: Accesses,
    pub(super) writes: Accesses,
    /// Keys that it tried to read for update or to merge into, even in vain.
    pub(super) claims: BTreeSet<Key>,
    pub(super) committed: bool,
    /// Logical times: before its first call, before its last, and after its last.
    pub(super) began: u64,
    pub(super) ending: u64,
    pub(super) ended: u64,
    /// The times around its last read that succeeded.
    pub(super) last_read: Range<u64>,
    /// The values of the merges that have yet to run.
    pub(super) deferred: Deferred,
    savepoints: Vec<(Accesses, Deferred)>,
    /// The keys that its cursor has yet to pass.
    cursor: VecDeque<Key>,
}

pub(super) fn of(history: &History) -> Result<Digests, String> {
    let mut txns = Digests::new();
    for step in &history.steps {
        let txn = txns.entry(step.txn).or_insert_with(|| Digest {
            began: step.called,
            ..Digest::default()
        });
        (txn.add(step, history.setup.keys)).map_err(|fault| format!("{fault} in {step:?}"))?;
    }
    Ok(txns)
}

impl Digest {
    fn add(&mut self, step: &Step, keys: Key) -> Verdict {
        (self.ending, self.ended) = (step.called, step.returned);
        if let Op::Claim(key) | Op::Merge(key, _) = step.op {
            self.claims.insert(key);
        }
        if let Op::Merge(key, new) = step.op {
            self.deferred.entry(key).or_default().push_back(new);
        }
        self.apply_merges(step)?;
        let Ok(reply) = &step.outcome else {
            return Ok(());
        };
        if *reply != Reply::Done {
            self.last_read = step.called..step.returned;
        }
        let within = |bounds: Bounds| (0..keys).filter(|key| bounds.contains(key)).collect();
        match (step.op, reply) {
            (Op::Get(key) | Op::Claim(key), &Reply::Value(value)) => self.saw(key, value)?,
            (Op::Scan(bounds, walk) | Op::Seek(bounds, walk), Reply::Entries(entries)) => {
                self.scanned(within(bounds), walk, entries)?;
            }
            (Op::DeleteRange(bounds), Reply::Entries(entries)) => {
                self.scanned(within(bounds), Walk::WHOLE, entries)?;
                self.writes
                    .extend(entries.iter().map(|&(key, _)| (key, None)));
            }
            (Op::Cursor(bounds), _) => self.cursor = within(bounds),
            (Op::Step(walk), Reply::Entries(entries)) => {
                self.cursor = self.scanned(self.cursor.clone(), walk, entries)?;
            }
            (Op::Release(depth), _) => self.savepoints.truncate(depth),
            (Op::Forget(depth), _) => drop(self.savepoints.remove(depth)),
            (Op::Put(key, value), _) => self.overwrite(key, Some(value))?,
            (Op::Delete(key), _) => self.overwrite(key, None)?,
            (Op::Savepoint, _) => self
                .savepoints
                .push((self.writes.clone(), self.deferred.clone())),
            (Op::Rollback(depth), _) => {
                self.savepoints.truncate(depth + 1);
                (self.writes, self.deferred) = self.savepoints[depth].clone();
            }
            (Op::Commit, _) if self.deferred.values().any(|merges| !merges.is_empty()) => {
                return Err("it committed without one of its merges".to_owned());
            }
            (Op::Commit, _) => self.committed = true,
            _ => {}
        }
        Ok(())
    }

    fn overwrite(&mut self, key: Key, value: Option<Value>) -> Verdict {
        self.has_run_merges(key)?;
        self.writes.insert(key, value);
        Ok(())
    }

    fn has_run_merges(&self, key: Key) -> Verdict {
        match self
            .deferred
            .get(&key)
            .is_some_and(|merges| !merges.is_empty())
        {
            true => Err(format!("key {key} was used without its merges")),
            false => Ok(()),
        }
    }

    /// A key's merges run in order, each as a read and a write, and the call fails if one refuses.
    fn apply_merges(&mut self, step: &Step) -> Verdict {
        for &Applied { key, old, new } in &step.applied {
            if self.deferred.entry(key).or_default().pop_front() != Some(new) {
                return Err(format!("a merge into key {key} ran out of turn"));
            }
            self.read(key, old)?;
            self.writes.insert(key, Some(new));
            self.last_read = step.called..step.returned;
        }
        let has_refused = (step.applied.last()).is_some_and(|last| refuses(last.old, last.new));
        let is_expired = matches!(step.outcome, Err(Error::Expired { .. }));
        match !is_expired && has_refused != matches!(step.outcome, Err(Error::Refused { .. })) {
            true => Err("the outcome is not that of its merges".to_owned()),
            false => Ok(()),
        }
    }

    fn saw(&mut self, key: Key, value: Option<Value>) -> Verdict {
        self.has_run_merges(key)?;
        self.read(key, value)
    }

    fn read(&mut self, key: Key, value: Option<Value>) -> Verdict {
        let known = match self.writes.get(&key) {
            Some(own) => *own,
            None => *self.reads.entry(key).or_insert(value),
        };
        if known != value {
            return Err(format!("key {key} changed from {known:?} to {value:?}"));
        }
        Ok(())
    }

    /// A scan reads every key that it passes, present or not. Returns those that it did not reach.
    fn scanned(
        &mut self,
        mut rest: VecDeque<Key>,
        walk: Walk,
        got: &[(Key, Value)],
    ) -> Result<VecDeque<Key>, String> {
        for (index, &(found, value)) in got.iter().enumerate() {
            loop {
                let passed = match walk.is_from_back(index) {
                    true => rest.pop_back(),
                    false => rest.pop_front(),
                };
                match passed.ok_or_else(|| format!("key {found} is out of order or range"))? {
                    key if key == found => break self.saw(key, Some(value))?,
                    key => self.saw(key, None)?,
                }
            }
        }
        if got.len() < walk.most {
            rest.drain(..).try_for_each(|key| self.saw(key, None))?;
        }
        Ok(rest)
    }
}

//! What the transactions of one execution observed, and whether a serial order explains it.

use std::collections::BTreeMap;

use sgt_harness::serial_order::{self, Replay, Rules};
use sgt_scheduler::{Cycle, EdgeKind, Error, Isolation, TxnId};

use crate::script::{Access, Key, PRESENT, merged};

/// Every write stores a number of its own. The first values are 0.
pub(crate) type Seen = Vec<(Key, u32)>;

type State = BTreeMap<Key, u32>;

#[derive(Debug)]
pub(crate) struct Call {
    pub(crate) access: Access,
    /// What it stored, if it is a write.
    pub(crate) number: u32,
    pub(crate) outcome: Result<Seen, Error>,
}

/// One transaction, or one attempt under the retry helper.
#[derive(Debug)]
pub(crate) struct Observed {
    pub(crate) id: TxnId,
    /// A moment before it began.
    pub(crate) began: u32,
    pub(crate) calls: Vec<Call>,
    /// A moment after its commit returned, or why that failed.
    pub(crate) commit: Option<Result<u32, Error>>,
}

impl Observed {
    fn committed(&self) -> Option<u32> {
        self.commit.clone()?.ok()
    }

    fn reads(&self, key: Key) -> bool {
        self.calls
            .iter()
            .any(|call| call.access.may_read(key) || call.access == Access::Merge(key))
    }

    fn writes(&self, key: Key) -> bool {
        (self.calls.iter()).any(|call| call.access.written() == Some(key))
    }

    fn errors(&self) -> impl Iterator<Item = &Error> {
        let of_calls = (self.calls.iter()).filter_map(|call| call.outcome.as_ref().err());
        of_calls.chain(self.commit.iter().filter_map(|end| end.as_ref().err()))
    }
}

impl Replay for Observed {
    type State = State;

    fn is_read_only(&self) -> bool {
        (self.calls.iter()).all(|call| call.access.written().is_none())
    }

    fn replay(&self, before: &State) -> Option<State> {
        let mut state = before.clone();
        for call in &self.calls {
            let Ok(seen) = &call.outcome else { continue };
            let entries = state.iter().map(|(&key, &number)| (key, number));
            let readable = entries.filter(|&(key, _)| call.access.may_read(key));
            if call.access.select(readable) != *seen {
                return None;
            }
            match (call.access, call.access.written()) {
                (Access::Delete(key), _) => state.remove(&key),
                (Access::Merge(key), _) => {
                    state.insert(key, merged(state.get(&key).copied(), call.number))
                }
                (_, Some(key)) => state.insert(key, call.number),
                (_, None) => None,
            };
        }
        Some(state)
    }
}

pub(crate) struct History<'h> {
    pub(crate) txns: &'h [Observed],
    pub(crate) isolation: Isolation,
}

impl History<'_> {
    /// Checks promises of every front end, and returns the first that is broken.
    pub(crate) fn verify(&self) -> Result<(), String> {
        let (committed, failed): (Vec<_>, Vec<_>) =
            self.txns.iter().partition(|txn| txn.committed().is_some());
        if !self.order_exists(&committed, |_| true) {
            return Err("no serial order explains what committed".to_owned());
        }
        for txn in failed {
            // A failed transaction must have seen the result of some of the commits, run serially.
            let with_commits = [&[txn], &committed[..]].concat();
            if !self.order_exists(&with_commits, |other| other.id == txn.id) {
                return Err(format!("{} saw an inconsistent state", txn.id));
            }
        }
        let errors = self.txns.iter().flat_map(Observed::errors);
        match (errors.filter_map(Error::cycle)).find(|cycle| !self.is_founded(cycle)) {
            Some(cycle) => Err(format!("an edge has no cause in: {cycle}")),
            None => Ok(()),
        }
    }

    /// Checks that only a claim or a writer's commit met a conflict.
    pub(crate) fn verify_readers_never_conflict(&self) -> Result<(), String> {
        for txn in self.txns {
            let claims = |call: &Call| matches!(call.access, Access::Update(_));
            let first_conflict = txn.calls.iter().find(|call| {
                let conflict = call.outcome.as_ref().err().and_then(Error::cycle);
                conflict.is_some()
            });
            let writes = !txn.is_read_only();
            let conflicted = txn.errors().any(|error| error.cycle().is_some());
            if first_conflict.is_some_and(|call| !claims(call)) || (conflicted && !writes) {
                return Err(format!("{} failed for reading", txn.id));
            }
        }
        Ok(())
    }

    /// Checks that no cycle rests on a buffered write of another commit that failed too.
    pub(crate) fn verify_commits_add_all_edges_or_none(&self) -> Result<(), String> {
        let conflicted = |id| {
            let refused = |txn: &Observed| matches!(txn.commit, Some(Err(Error::Conflict(_))));
            self.txns.iter().any(|txn| txn.id == id && refused(txn))
        };
        let errors = self.txns.iter().flat_map(Observed::errors);
        for cycle in errors.filter_map(Error::cycle) {
            let (_refused, path) = cycle.edges().split_last().expect("a cycle has edges");
            let mut writes = (path.iter())
                .filter(|edge| matches!(edge.kind(), EdgeKind::ReadWrite | EdgeKind::WriteWrite));
            if writes.any(|edge| conflicted(edge.to().id())) {
                return Err(format!("a write that never happened is part of: {cycle}"));
            }
        }
        Ok(())
    }

    /// Whether the required ones of `txns`, with any of the others, can run one by one.
    fn order_exists(&self, txns: &[&Observed], is_required: impl Fn(&Observed) -> bool) -> bool {
        let keeps_real_time = self.isolation != Isolation::Serializable;
        let precedes = |a: &Observed, b: &Observed| {
            keeps_real_time && a.committed().is_some_and(|ended| ended < b.began)
        };
        let rules = Rules {
            start: &State::from(PRESENT.map(|key| (key, 0))),
            end: None,
            is_required: &is_required,
            precedes: &precedes,
        };
        serial_order::exists(txns, &rules)
    }

    /// Whether the edges form a ring, each between accesses that were really made.
    fn is_founded(&self, cycle: &Cycle) -> bool {
        let find = |id| self.txns.iter().find(|txn| txn.id == id);
        let next = cycle.edges().iter().cycle().skip(1);
        cycle.edges().iter().zip(next).all(|(edge, next)| {
            let (Some(from), Some(to)) = (find(edge.from().id()), find(edge.to().id())) else {
                return false;
            };
            // A key is printed as a character, perhaps beside its table, and a variable as a string.
            let key = (edge.key())
                .and_then(|text| text.split_once('\'').or_else(|| text.split_once('"')))
                .and_then(|(_, quoted)| quoted.chars().next());
            edge.to().id() == next.from().id()
                && match (edge.kind(), key) {
                    (EdgeKind::WriteRead, Some(key)) => from.writes(key) && to.reads(key),
                    (EdgeKind::WriteWrite, Some(key)) => from.writes(key) && to.writes(key),
                    (EdgeKind::ReadWrite, Some(key)) => from.reads(key) && to.writes(key),
                    (EdgeKind::RealTime, None) => from.committed().is_some(),
                    _ => false,
                }
        })
    }
}

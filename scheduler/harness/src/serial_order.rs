//! Searches for an order in which transactions, run one at a time, see what they really saw.
//!
//! This is the definition of serializability, and it judges both the suite's histories and the
//! models' executions. Each caller says how to replay its own record of a transaction.

use std::collections::HashSet;
use std::hash::Hash;

/// A recorded transaction, which can be run again by itself.
pub trait Replay {
    /// The contents of the database.
    type State: Clone + Eq + Hash;

    /// The state that it leaves, or `None` if it would not see in `before` what it really saw.
    fn replay(&self, before: &Self::State) -> Option<Self::State>;

    fn is_read_only(&self) -> bool;

    /// Whether running it on `before` would destroy for good a value that one of `readers` saw,
    /// because none of `writers` puts that value back. This only shortens the search, so `false` is
    /// always a safe answer.
    fn strands_a_reader<'t>(
        &self,
        _before: &Self::State,
        _readers: impl Iterator<Item = &'t Self> + Clone,
        _writers: impl Iterator<Item = &'t Self> + Clone,
    ) -> bool
    where
        Self: 't,
    {
        false
    }
}

/// What a serial order must satisfy.
pub struct Rules<'r, T: Replay> {
    pub start: &'r T::State,
    /// The state in which the order must end, if that is known.
    pub end: Option<&'r T::State>,
    /// Whether a transaction must be in the order. The others may be left out.
    pub is_required: &'r dyn Fn(&T) -> bool,
    /// Whether the second transaction may run only after the first has.
    pub precedes: &'r dyn Fn(&T, &T) -> bool,
}

/// Whether some order of `txns` replays and keeps the `rules`. The search is fastest if `txns` are
/// nearly in such an order. It takes at most 128 of them.
pub fn exists<T: Replay>(txns: &[&T], rules: &Rules<'_, T>) -> bool {
    assert!(txns.len() <= Set::BITS as usize, "too many transactions");
    let earlier_than = |later: &&T| set_of(txns, |txn| (rules.precedes)(txn, later));
    let mut search = Search {
        txns,
        earlier: txns.iter().map(earlier_than).collect(),
        required: set_of(txns, rules.is_required),
        end: rules.end,
        dead_ends: HashSet::new(),
    };
    search.place(set_of(txns, |_| true), rules.start)
}

/// A set of transactions, with one bit for each position.
type Set = u128;

fn members(set: Set) -> impl Iterator<Item = usize> + Clone {
    let without_lowest = |&rest: &Set| Some(rest & rest.checked_sub(1)?);
    let rests = std::iter::successors(Some(set), without_lowest).take_while(|&rest| rest != 0);
    rests.map(|rest| rest.trailing_zeros() as usize)
}

fn set_of<T>(txns: &[&T], belongs: impl Fn(&T) -> bool) -> Set {
    let positions = (0..txns.len()).filter(|&position| belongs(txns[position]));
    positions.map(|position| 1 << position).sum()
}

struct Search<'s, T: Replay> {
    txns: &'s [&'s T],
    /// For each transaction, those that must come before it.
    earlier: Vec<Set>,
    required: Set,
    end: Option<&'s T::State>,
    /// The arguments with which `place` has been called. A success ends the search, so a call that
    /// comes again has already failed.
    dead_ends: HashSet<(Set, T::State)>,
}

impl<T: Replay> Search<'_, T> {
    /// Whether the order can be finished from `state` with the transactions that are `left`.
    fn place(&mut self, left: Set, state: &T::State) -> bool {
        if left & self.required == 0 {
            return self.end.is_none_or(|end| end == state);
        }
        if !self.dead_ends.insert((left, state.clone())) {
            return false;
        }
        let txns = self.txns;
        let among = |set| members(set).map(move |position| txns[position]);
        for next in members(left) {
            let (txn, rest) = (txns[next], left & !(1 << next));
            if self.earlier[next] & left != 0 {
                continue;
            }
            let Some(after) = txn.replay(state) else {
                continue;
            };
            if txn.is_read_only() {
                // A reader changes nothing, so no later place could be better for it.
                return self.place(rest, state);
            }
            if !txn.strands_a_reader(state, among(rest & self.required), among(rest))
                && self.place(rest, &after)
            {
                return true;
            }
        }
        false
    }
}

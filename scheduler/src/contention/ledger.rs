//! The costs of ended transactions, added up in bounded memory.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use super::cost::{Cost, Costs, Loss, WaitCause};
use super::report::{Contention, Cure, KeyCost, LabelCost, Rivals};
use crate::tuning::{LEDGER_KEYS, LEDGER_LABELS, LEDGER_RIVALS, REPORTED_LINES};

type Label = Option<Arc<str>>;

/// There is one for each core, and a report merges them.
#[derive(Default)]
pub(crate) struct Ledger {
    keys: Costliest<String, KeyTally, LEDGER_KEYS>,
    labels: Costliest<Label, LabelTally, LEDGER_LABELS>,
}

/// A map that drops all but about `N` entries whenever it has twice as many, by the Space-Saving
/// rule of Metwally, Agrawal and El Abbadi. A new entry is ranked as if it had the cost of the last
/// one evicted. So a key that becomes hot late still overtakes those that were hot before.
struct Costliest<K, T, const N: usize> {
    entries: HashMap<K, Entry<T>, foldhash::fast::RandomState>,
    /// The highest rank that has been evicted.
    floor: Duration,
}

#[derive(Default)]
struct Entry<T> {
    /// The map's floor when the entry was made.
    floor: Duration,
    cost: Duration,
    tally: T,
}

#[derive(Default)]
struct KeyTally {
    total: Sums,
    lost_updates: u64,
    for_claims: Duration,
    rivals: Costliest<(Label, Label), Sums, LEDGER_RIVALS>,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    conflicts: u64,
    waited: Duration,
}

#[derive(Default)]
struct LabelTally(LabelCost);

impl<K, T, const N: usize> Default for Costliest<K, T, N> {
    fn default() -> Self {
        let (entries, floor) = Default::default();
        Self { entries, floor }
    }
}

impl<K: Hash + Ord, T: Default, const N: usize> Costliest<K, T, N> {
    /// Adds `cost` to the entry of `key`, and returns its tally.
    fn charge(&mut self, key: K, cost: Duration) -> &mut T {
        if self.entries.len() >= 2 * N && !self.entries.contains_key(&key) {
            let rank = |entry: &Entry<T>| entry.floor + entry.cost;
            let mut ranks = Vec::from_iter(self.entries.values().map(rank));
            self.floor = *ranks.select_nth_unstable(N - 1).1;
            self.entries.retain(|_, entry| rank(entry) > self.floor);
        }
        let entry = self.entries.entry(key).or_insert_with(|| Entry {
            floor: self.floor,
            ..Entry::default()
        });
        entry.cost += cost;
        &mut entry.tally
    }

    /// Adds all of `other`'s entries, and evicts none.
    fn merge(&mut self, other: &Self, merge: impl Fn(&mut T, &T))
    where
        K: Clone,
    {
        for (key, entry) in &other.entries {
            let own = self.entries.entry(key.clone()).or_default();
            own.cost += entry.cost;
            merge(&mut own.tally, &entry.tally);
        }
    }

    /// The `most` costliest entries, the costliest first.
    fn into_sorted(self, most: usize) -> impl Iterator<Item = (K, Entry<T>)> {
        let mut entries = Vec::from_iter(self.entries);
        entries
            .sort_by(|(a, of_a), (b, of_b)| (Reverse(of_a.cost), a).cmp(&(Reverse(of_b.cost), b)));
        entries.into_iter().take(most)
    }
}

impl Sums {
    fn add(&mut self, other: &Self) {
        self.conflicts += other.conflicts;
        self.waited += other.waited;
    }
}

impl KeyTally {
    fn merge(&mut self, other: &Self) {
        self.total.add(&other.total);
        self.lost_updates += other.lost_updates;
        self.for_claims += other.for_claims;
        self.rivals.merge(&other.rivals, Sums::add);
    }

    /// The cure for what has caused most of `cost`.
    fn cure(&self, cost: Duration) -> Option<Cure> {
        if self.for_claims > cost / 2 {
            return Some(Cure::Merge);
        }
        (self.lost_updates > self.total.conflicts / 2).then_some(Cure::Claim)
    }
}

impl LabelTally {
    fn add(&mut self, Cost { loss, time, .. }: &Cost) {
        let own = &mut self.0;
        match *loss {
            Loss::Wait(WaitCause::Claim | WaitCause::Access) => own.claims += *time,
            Loss::Wait(WaitCause::Priority) => own.priority += *time,
            Loss::Wait(WaitCause::Sink) => own.sink += *time,
            Loss::Conflict => own.conflicts += 1,
            Loss::ConflictAt { .. } => {}
            Loss::Expiry { could_be_declared } => {
                own.expiries += 1;
                own.cure = own.cure.or(could_be_declared.then_some(Cure::ReadOnly));
            }
        }
    }

    fn merge(&mut self, Self(other): &Self) {
        let own = &mut self.0;
        own.conflicts += other.conflicts;
        own.expiries += other.expiries;
        own.claims += other.claims;
        own.priority += other.priority;
        own.sink += other.sink;
        own.cure = own.cure.or(other.cure);
    }
}

impl Ledger {
    /// Adds the costs of a transaction with this `label`.
    pub(crate) fn add(&mut self, label: &Label, Costs(costs): Costs) {
        for cost in costs {
            let (conflicts, waited) = match cost.loss {
                Loss::ConflictAt { .. } => (1, Duration::ZERO),
                _ => {
                    self.labels.charge(label.clone(), cost.time).add(&cost);
                    (0, cost.time)
                }
            };
            let Some(at) = cost.at else { continue };
            let (tally, sums) = (
                self.keys.charge(at.key, cost.time),
                Sums { conflicts, waited },
            );
            tally.total.add(&sums);
            (tally.rivals.charge((label.clone(), at.other), cost.time)).add(&sums);
            match cost.loss {
                Loss::ConflictAt { is_lost_update } => {
                    tally.lost_updates += u64::from(is_lost_update)
                }
                Loss::Wait(WaitCause::Claim) => tally.for_claims += waited,
                _ => {}
            }
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.keys.merge(&other.keys, KeyTally::merge);
        self.labels.merge(&other.labels, LabelTally::merge);
    }

    /// The report, apart from the open transactions.
    pub(crate) fn into_report(self) -> Contention {
        let rivals = |((label, other), Entry { tally, .. }): (_, Entry<Sums>)| Rivals {
            label,
            other,
            conflicts: tally.conflicts,
            waited: tally.waited,
        };
        let key = |(key, Entry { cost, tally, .. }): (_, Entry<KeyTally>)| KeyCost {
            key,
            conflicts: tally.total.conflicts,
            waited: tally.total.waited,
            wasted: cost - tally.total.waited,
            cure: tally.cure(cost),
            rivals: tally
                .rivals
                .into_sorted(LEDGER_RIVALS)
                .map(rivals)
                .collect(),
        };
        let label = |(label, entry): (_, Entry<LabelTally>)| LabelCost {
            label,
            ..entry.tally.0
        };
        Contention {
            keys: self.keys.into_sorted(REPORTED_LINES).map(key).collect(),
            labels: self.labels.into_sorted(REPORTED_LINES).map(label).collect(),
            open: Vec::new(),
        }
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_becomes_hot_late_is_found_among_many_in_bounded_room() {
        let mut map = Costliest::<u32, (), 8>::default();
        (0..16).for_each(|early| *map.charge(early, Duration::from_micros(500)) = ());
        for step in 0..100_000 {
            map.charge(100 + step, Duration::from_micros(1));
            if step % 4 == 0 {
                map.charge(99, Duration::from_micros(1));
            }
            assert!(map.entries.len() <= 16);
        }
        assert_eq!(map.into_sorted(1).next().unwrap().0, 99);
    }
}

//! The analyses against their definitions, worked out by brute force.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::schedule::Op;
use crate::testing::{Sample, plain, samples, schedule, seeded};

struct Oracle<'a>(&'a [Sample]);

impl Oracle<'_> {
    fn when(&self, verb: char, txn: u64) -> Option<usize> {
        self.0.iter().position(|s| s.verb == verb && s.txn == txn)
    }

    fn by(&self, verb: char, txn: u64, time: usize) -> bool {
        self.when(verb, txn).is_some_and(|when| when < time)
    }

    fn survivors(&self) -> BTreeSet<u64> {
        let txns = self.0.iter().map(|s| s.txn);
        txns.filter(|&txn| self.when('a', txn).is_none()).collect()
    }

    /// Pairs of two transactions' operations on one item.
    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = (0..self.0.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
        all.filter(|&(i, j)| {
            let (a, b) = (self.0[i], self.0[j]);
            a.txn != b.txn && a.item.is_some() && a.item == b.item
        })
    }

    fn conflicts(&self) -> BTreeSet<(usize, usize)> {
        let survivors = self.survivors();
        let conflicting = |&(i, j): &(usize, usize)| {
            let pair = [self.0[i], self.0[j]];
            pair.iter().any(|s| s.verb == 'w') && pair.iter().all(|s| survivors.contains(&s.txn))
        };
        self.pairs().filter(conflicting).collect()
    }

    fn edges(&self) -> BTreeSet<(u64, u64)> {
        let conflicts = self.conflicts().into_iter();
        conflicts
            .map(|(i, j)| (self.0[i].txn, self.0[j].txn))
            .collect()
    }

    /// The least length of a closed walk.
    fn girth(&self) -> Option<usize> {
        let edges = self.edges();
        let mut walks = edges.clone();
        (2..=self.survivors().len()).find(|_| {
            let longer = |&(a, b): &(u64, u64)| {
                edges
                    .iter()
                    .filter(move |e| e.0 == b)
                    .map(move |e| (a, e.1))
            };
            walks = walks.iter().flat_map(longer).collect();
            walks.iter().any(|(from, to)| from == to)
        })
    }

    /// The first permutation, in dictionary order, that no edge runs against.
    fn order(edges: &BTreeSet<(u64, u64)>, left: &BTreeSet<u64>) -> Option<Vec<u64>> {
        if left.is_empty() {
            return Some(Vec::new());
        }
        let free = |first: &&u64| left.iter().all(|&other| !edges.contains(&(other, **first)));
        left.iter().filter(free).find_map(|&first| {
            let rest = Self::order(edges, &(left - &BTreeSet::from([first])))?;
            Some([vec![first], rest].concat())
        })
    }

    fn reads_from(&self, write: usize, read: usize) -> bool {
        let stands = |k: usize| {
            let s = self.0[k];
            s.verb == 'w' && s.item == self.0[read].item && !self.by('a', s.txn, read)
        };
        self.0[read].verb == 'r' && stands(write) && !(write + 1..read).any(stands)
    }

    /// Whether `analysis` is right, or else its first fault.
    fn verify(&self, schedule: &Schedule, analysis: &Analysis) -> Result<(), &'static str> {
        let ensure = |holds: bool, fault| holds.then_some(()).ok_or(fault);
        let indices = |conflict: &Conflict| (conflict.first.index(), conflict.second.index());
        let txn = |index: usize| self.0[index].txn;
        match &analysis.order {
            Ok(order) => {
                let numbers = order.iter().map(|&txn| schedule.number(txn).0).collect();
                ensure(
                    Self::order(&self.edges(), &self.survivors()) == Some(numbers),
                    "order",
                )?;
            }
            Err(Obstacle::Read(_)) => return Err("read"),
            Err(Obstacle::Cycle(Cycle {
                conflicts,
                shortest,
            })) => {
                let real = self.conflicts();
                let mut links = conflicts.iter().zip(conflicts.iter().cycle().skip(1));
                ensure(
                    conflicts.iter().all(|c| real.contains(&indices(c))),
                    "conflict",
                )?;
                ensure(
                    links.all(|(a, b)| txn(a.second.index()) == txn(b.first.index())),
                    "link",
                )?;
                ensure(!shortest || self.girth() == Some(conflicts.len()), "length")?;
            }
        }
        let first_offence =
            |offends: &dyn Fn(usize, usize) -> bool| self.pairs().find(|&(i, j)| offends(i, j));
        let unrecoverable = first_offence(&|i, j| {
            self.reads_from(i, j)
                && self
                    .when('c', txn(j))
                    .is_some_and(|c| !self.by('c', txn(i), c))
        });
        let dirty_read = first_offence(&|i, j| self.reads_from(i, j) && !self.by('c', txn(i), j));
        let dirty = |i: usize, j| {
            self.0[i].verb == 'w' && !self.by('c', txn(i), j) && !self.by('a', txn(i), j)
        };
        let recovery = &analysis.recovery;
        ensure(
            recovery.unrecoverable.as_ref().map(indices) == unrecoverable,
            "recoverable",
        )?;
        ensure(
            recovery.dirty_read.as_ref().map(indices) == dirty_read,
            "cascadeless",
        )?;
        let found = recovery.dirty_access.as_ref().map(indices);
        let same_access = found.map(|(_, j)| j) == first_offence(&dirty).map(|(_, j)| j);
        ensure(
            same_access && found.is_none_or(|(i, j)| dirty(i, j)),
            "strict",
        )
    }
}

/// A schedule whose precedence graph has just these edges.
fn with_edges(edges: &[(u64, u64)]) -> Vec<Sample> {
    let items = "a b c d e f g h i j k l m n o p q r s t u v w x y z".split(' ');
    let pair = |(&(from, to), item)| {
        [from, to].map(|txn| Sample {
            verb: 'w',
            txn,
            item: Some(item),
        })
    };
    edges.iter().zip(items).flat_map(pair).collect()
}

fn verify(samples: &[Sample], effort: &mut Effort) -> Result<(), &'static str> {
    let schedule = schedule(&plain(samples));
    Oracle(samples).verify(&schedule, &analyse(&schedule, effort))
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn every_verdict_matches_its_definition(samples in samples(7, 24)) {
        prop_assert_eq!(verify(&samples, &mut Effort::new()), Ok(()), "{}", plain(&samples));
    }

    /// Random schedules seldom have long cycles, so these have no two opposite edges.
    #[test]
    fn long_cycles_are_shortest_unless_the_effort_runs_out(
        steps in prop::collection::vec((0..11_u64, 1..4_u64), 1..26),
        effort in prop_oneof![0..2000_usize, Just(usize::MAX)],
    ) {
        let edges: Vec<_> = steps.iter().map(|&(from, step)| (from, (from + step) % 11)).collect();
        prop_assert_eq!(verify(&with_edges(&edges), &mut Effort::of(effort)), Ok(()));
    }

    #[test]
    fn a_small_graph_lists_every_edge(samples in samples(7, 24)) {
        let schedule = schedule(&plain(&samples));
        let (conflicts, complete) = analyse(&schedule, &mut Effort::new()).edges_to_draw(&schedule);
        let number = |txn| schedule.number(txn).0;
        let listed: BTreeSet<_> = conflicts.keys().map(|&(a, b)| (number(a), number(b))).collect();
        let (oracle, real) = (Oracle(&samples), Oracle(&samples).conflicts());
        prop_assert!(complete);
        prop_assert_eq!(listed, oracle.edges());
        prop_assert!(conflicts.values().all(|c| real.contains(&(c.first.index(), c.second.index()))));
    }
}

#[test]
fn the_oracle_catches_planted_faults() {
    let samples = with_edges(&[(1, 2), (2, 3), (3, 1), (3, 2)]);
    let schedule = schedule(&plain(&samples));
    let conflict = |first, second| Conflict {
        first: Op::new(first),
        second: Op::new(second),
    };
    let cycle = |conflicts| {
        Err(Obstacle::Cycle(Cycle {
            conflicts,
            shortest: true,
        }))
    };
    let fault = |plant: &dyn Fn(&mut Analysis)| {
        let mut analysis = analyse(&schedule, &mut Effort::new());
        plant(&mut analysis);
        Oracle(&samples).verify(&schedule, &analysis).err()
    };
    assert_eq!(fault(&|_| ()), None);
    assert_eq!(
        fault(&|a| a.order = Ok(schedule.txns().collect())),
        Some("order")
    );
    assert_eq!(
        fault(&|a| a.order = cycle(vec![conflict(0, 1), conflict(1, 4)])),
        Some("conflict")
    );
    assert_eq!(
        fault(&|a| a.order = cycle(vec![conflict(0, 1), conflict(2, 3)])),
        Some("link")
    );
    let long = vec![conflict(0, 1), conflict(2, 3), conflict(4, 5)];
    assert_eq!(fault(&|a| a.order = cycle(long.clone())), Some("length"));
    assert_eq!(
        fault(&|a| a.recovery.unrecoverable = Some(conflict(0, 1))),
        Some("recoverable")
    );
    assert_eq!(
        fault(&|a| a.recovery.dirty_read = Some(conflict(0, 1))),
        Some("cascadeless")
    );
    assert_eq!(fault(&|a| a.recovery.dirty_access = None), Some("strict"));
}

#[test]
fn a_search_that_runs_out_of_effort_says_so() {
    let schedule = schedule(&plain(&with_edges(&[(1, 2), (2, 3), (3, 1), (3, 2)])));
    let search = |mut effort| {
        let analysis = analyse(&schedule, &mut effort);
        let cycle = analysis.cycle().unwrap();
        (cycle.conflicts.len(), cycle.shortest)
    };
    assert_eq!(search(Effort::of(0)), (3, false));
    assert_eq!(search(Effort::new()), (2, true));
}

#[test]
fn the_work_on_a_long_ring_and_on_a_hot_item_is_linear() {
    const TXNS: usize = 20_000;
    let ring: String = (0..TXNS)
        .map(|t| format!("w{t}(k{t}) r{}(k{t}) ", (t + 1) % TXNS))
        .collect();
    let hot: String = (0..TXNS).map(|t| format!("r{t}(x) w{t}(x) ")).collect();
    for (text, length) in [(ring, TXNS), (hot + "w0(x)", 2)] {
        let schedule = schedule(&text);
        let analysis = analyse(&schedule, &mut Effort::of(60 * TXNS));
        let cycle = analysis.cycle().unwrap();
        assert_eq!((cycle.conflicts.len(), cycle.shortest), (length, true));
        assert!(analysis.edges_to_draw(&schedule).0.len() <= 2 * TXNS);
    }
}

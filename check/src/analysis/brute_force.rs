//! Serial orders, view serializability and histories' verdicts against running every permutation.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;
use crate::schedule::Choice;
use crate::testing::{Sample, plain, samples, schedule, seeded};
use crate::versions;

/// For each read, the write that it sees. Both are indices of the samples.
type Sources = BTreeMap<usize, Option<usize>>;

fn permutations(left: &BTreeSet<u64>) -> Vec<Vec<u64>> {
    let starting_with = |&first: &u64| {
        let rests = permutations(&(left - &BTreeSet::from([first])));
        rests
            .into_iter()
            .map(move |rest| [vec![first], rest].concat())
    };
    match left.is_empty() {
        true => vec![Vec::new()],
        false => left.iter().flat_map(starting_with).collect(),
    }
}

/// What the reads see, and each item's last write, when the samples run in this order.
fn run(
    samples: &[Sample],
    order: impl Iterator<Item = usize>,
) -> (Sources, BTreeMap<&'static str, usize>) {
    let (mut sources, mut state) = (Sources::new(), BTreeMap::new());
    for index in order {
        match (samples[index].verb, samples[index].item) {
            ('r', Some(item)) => _ = sources.insert(index, state.get(item).copied()),
            ('w', Some(item)) => _ = state.insert(item, index),
            _ => {}
        }
    }
    (sources, state)
}

fn serially<'a>(samples: &'a [Sample], order: &'a [u64]) -> impl Iterator<Item = usize> + 'a {
    (order.iter())
        .flat_map(move |&txn| (0..samples.len()).filter(move |&index| samples[index].txn == txn))
}

fn survivors(samples: &[Sample]) -> BTreeSet<u64> {
    let aborts = |txn: &u64| samples.iter().any(|s| s.txn == *txn && s.verb == 'a');
    samples
        .iter()
        .map(|s| s.txn)
        .filter(|txn| !aborts(txn))
        .collect()
}

fn numbers(schedule: &Schedule, order: &[Txn]) -> Vec<u64> {
    order.iter().map(|&txn| schedule.number(txn).0).collect()
}

fn verify(samples: &[Sample], plant: impl Fn(&mut Details)) -> Result<(), &'static str> {
    let (schedule, effort) = (schedule(&plain(samples)), &mut Effort::new());
    let mut details = analyse(&schedule, effort).details(&schedule, effort);
    plant(&mut details);
    let survivors = survivors(samples);
    let given = || (0..samples.len()).filter(|&index| survivors.contains(&samples[index].txn));
    let all = permutations(&survivors);

    let keeps_conflicts = |order: &&Vec<u64>| {
        let serial = Vec::from_iter(serially(samples, order));
        serial.iter().enumerate().all(|(place, &later)| {
            let conflicts =
                |a: Sample, b: Sample| a.item == b.item && (a.verb == 'w' || b.verb == 'w');
            (serial[..place].iter())
                .all(|&earlier| earlier < later || !conflicts(samples[earlier], samples[later]))
        })
    };
    let listed = details
        .orders
        .first
        .iter()
        .map(|order| numbers(&schedule, order));
    if !details.orders.complete || !listed.eq(all.iter().filter(keeps_conflicts).cloned()) {
        return Err("orders");
    }
    let keeps_views =
        |order: &Vec<u64>| run(samples, serially(samples, order)) == run(samples, given());
    match &details.view {
        View::Yes(order) if keeps_views(&numbers(&schedule, order)) => Ok(()),
        View::No if !all.iter().any(keeps_views) => Ok(()),
        _ => Err("view"),
    }
}

/// Writes the samples as a history, in which each read sees the earlier write that its pick says.
fn history(samples: &[Sample], picks: &[usize]) -> (String, Sources) {
    let (mut words, mut sources) = (Vec::new(), Sources::new());
    for (index, &Sample { verb, txn, item }) in samples.iter().enumerate() {
        let is_write =
            |&earlier: &usize| samples[earlier].verb == 'w' && samples[earlier].item == item;
        let earlier = Vec::from_iter((0..index).filter(is_write));
        let source = earlier.get(picks[index] % (earlier.len() + 1)).copied();
        if verb == 'r' {
            sources.insert(index, source);
        }
        // Counting from 1 leaves 0 for the first version.
        let version = if verb == 'w' {
            index + 1
        } else {
            source.map_or(0, |write| write + 1)
        };
        let item = item.map(|item| format!("({item}v{version})"));
        words.push(format!("{verb}{txn}{}", item.unwrap_or_default()));
    }
    (words.join(" "), sources)
}

fn verify_history(
    samples: &[Sample],
    picks: &[usize],
    plant: impl Fn(&mut Analysis),
) -> Result<(), String> {
    let ((text, mut sources), survivors) = (history(samples, picks), survivors(samples));
    let schedule = versions::choose(schedule(&text), Choice::Yes).unwrap();
    let mut analysis = analyse(&schedule, &mut Effort::new());
    plant(&mut analysis);
    let committed_by = |txn, end| samples[..end].iter().any(|s| s.txn == txn && s.verb == 'c');
    let is_dirty = |(&read, &source): (&usize, &Option<usize>)| {
        source.is_some_and(|write| {
            samples[write].txn != samples[read].txn && !committed_by(samples[write].txn, read)
        })
    };
    let has_dirty_read = sources.iter().any(is_dirty);
    sources.retain(|&read, _| survivors.contains(&samples[read].txn));
    let explains = |order: &Vec<u64>| run(samples, serially(samples, order)).0 == sources;
    let is_right = match &analysis.order {
        Ok(order) => explains(&numbers(&schedule, order)),
        Err(_) => !permutations(&survivors).iter().any(explains),
    };
    (is_right && has_dirty_read == analysis.recovery.dirty_read.is_some())
        .then_some(())
        .ok_or(text)
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn the_orders_and_the_view_verdict_are_right(samples in samples(5, 14)) {
        prop_assert_eq!(verify(&samples, |_| ()), Ok(()), "{}", plain(&samples));
    }

    #[test]
    fn the_verdict_on_a_history_is_right(samples in samples(5, 14), picks in prop::collection::vec(0..60_usize, 14)) {
        prop_assert_eq!(verify_history(&samples, &picks, |_| ()), Ok(()));
    }
}

#[test]
fn the_permutations_catch_planted_faults() {
    let on_x = |steps: &[(char, u64)]| {
        Vec::from_iter(steps.iter().map(|&(verb, txn)| Sample {
            verb,
            txn,
            item: Some("x"),
        }))
    };
    let (readers, blind) = (
        on_x(&[('r', 1), ('r', 2)]),
        on_x(&[('r', 1), ('w', 2), ('w', 1), ('w', 3)]),
    );
    assert_eq!(
        verify(&readers, |details| _ = details.orders.first.pop()),
        Err("orders")
    );
    assert_eq!(verify(&blind, |_| ()), Ok(()));
    assert_eq!(
        verify(&blind, |details| details.view = View::No),
        Err("view")
    );
    let lost_update = on_x(&[('r', 1), ('r', 2), ('w', 1), ('w', 2)]);
    let serial = |analysis: &mut Analysis| analysis.order = Ok(vec![Txn::new(0), Txn::new(1)]);
    assert!(verify_history(&lost_update, &[0; 4], serial).is_err());
}

#[test]
fn past_its_limits_it_says_so() {
    let details = |text: String, steps| {
        let (schedule, effort) = (schedule(&text), &mut Effort::of(steps));
        analyse(&schedule, effort).details(&schedule, effort)
    };
    let with_bystanders = |txns| {
        (3..=txns).fold("r1(x) r2(x) w1(x) w2(x)".to_owned(), |text, txn| {
            format!("{text} c{txn}")
        })
    };
    assert_eq!(
        details(with_bystanders(MOST_FOR_VIEW), 2 << 20).view,
        View::No
    );
    assert_eq!(
        details(with_bystanders(MOST_FOR_VIEW), 1000).view,
        View::NotDecided
    );
    assert_eq!(
        details(with_bystanders(MOST_FOR_VIEW + 1), usize::MAX).view,
        View::NotDecided
    );

    let each = |verb, txns| String::from_iter((1..=txns).map(|txn| format!("{verb}{txn}(x) ")));
    for (txns, listed) in [(6, (720, true)), (7, (1000, false))] {
        let Orders { first, complete } = details(each('r', txns), 10_000).orders;
        assert_eq!((first.len(), complete), listed);
    }
    let edges = |txns| {
        details(each('w', txns), usize::MAX)
            .edges
            .map(|edges| edges.len())
    };
    assert_eq!([400, 500].map(edges), [Some(400 * 399 / 2), None]);
}

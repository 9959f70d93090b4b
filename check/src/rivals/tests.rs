//! Random input with two readings is refused, or gets the verdict that its writer meant.

use std::collections::HashMap;

use proptest::prelude::*;
use proptest::sample::select;

use super::*;
use crate::analysis::{Effort, analyse};
use crate::testing::{Sample, parse, plain, samples, seeded};

/// Whether each schedule is serializable and whether it is strict, or `None` if the input is refused.
fn judge(text: &str, versions: Choice) -> Option<Vec<(bool, bool)>> {
    let schedules = settle(parse(text).ok()?, versions).ok()?;
    let analyses = (schedules.iter()).map(|schedule| analyse(schedule, &mut Effort::new()));
    let answers =
        analyses.map(|found| (found.order.is_ok(), found.recovery.dirty_access.is_none()));
    Some(answers.collect())
}

/// Exercises as books set them: T1 and T2 both work, and nothing ends.
fn exercises() -> impl Strategy<Value = Vec<Sample>> {
    samples(2, 8)
        .prop_map(|samples| Vec::from_iter(samples.into_iter().filter(|s| s.item.is_some())))
        .prop_filter("two transactions", |all| {
            all.iter().any(|s| s.txn != all[0].txn)
        })
}

/// The samples as a history in which each read sees its transaction's own last write, or else anyone's.
/// `name` spells a version from its writer, its step, and the place of the write.
fn history(samples: &[Sample], name: impl Fn(u64, usize, usize) -> String) -> String {
    let (mut own, mut latest) = (HashMap::new(), HashMap::new());
    let spell = |(place, sample): (usize, &Sample)| {
        let (Sample { verb, txn, .. }, Some(item)) = (*sample, sample.item) else {
            return format!("{sample} ");
        };
        if verb == 'w' {
            let (step, version) = own.entry((txn, item)).or_insert((0, String::new()));
            *step += 1;
            *version = name(txn, *step, place + 1);
            latest.insert(item, version.clone());
        }
        let version = own
            .get(&(txn, item))
            .map(|(_, version)| version)
            .or(latest.get(item));
        format!(
            "{verb}{txn}({item}v{}) ",
            version.map_or("0", String::as_str)
        )
    };
    samples.iter().enumerate().map(spell).collect()
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn exercises_in_a_list_are_never_merged_into_another_verdict(
        all in prop::collection::vec(exercises(), 2..4),
        (before, after) in select(&[("* ", ""), ("– ", ","), ("", "\n"), ("<", ">"), ("", "."), ("# Zadanie 1\n", "")][..]),
    ) {
        let text = String::from_iter(all.iter().map(|one| format!("{before}{}{after}\n", plain(one))));
        if let Some(whole) = judge(&text, Choice::Auto) {
            for one in &all {
                prop_assert_eq!(Some(whole.clone()), judge(&plain(one), Choice::Auto), "{}", text);
            }
        }
    }

    #[test]
    fn lettered_steps_are_never_split_into_other_verdicts(samples in samples(3, 8)) {
        let text = String::from_iter(samples.iter().zip('a'..).map(|(step, letter)| format!("{letter}) {step}\n")));
        if let Some(parts) = judge(&text, Choice::Auto) {
            let whole = judge(&plain(&samples), Choice::Auto).unwrap();
            prop_assert!(parts.iter().all(|part| *part == whole[0]), "{}", text);
        }
    }

    /// The reference gives every write a number of its own, so it needs no steps.
    #[test]
    fn a_history_with_steps_gets_its_verdict_or_none(samples in samples(3, 9), joint in select(&[".", "_"][..])) {
        let numbered = history(&samples, |_, _, place| place.to_string());
        let stepped = history(&samples, |txn, step, _| format!("{txn}{joint}{step}"));
        let is_serializable = |text, versions| judge(text, versions).map(|all| all[0].0);
        let meant = is_serializable(&numbered, Choice::Yes);
        prop_assert!(meant.is_some());
        prop_assert_eq!(is_serializable(&stepped, Choice::Yes), meant, "{}", stepped);
        prop_assert_eq!(is_serializable(&stepped, Choice::Auto).or(meant), meant, "{}", stepped);
    }
}

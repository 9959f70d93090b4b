use proptest::prelude::*;

use super::*;
use crate::analysis::{Effort, analyse};
use crate::schedule::Action;
use crate::testing::{plain, samples, schedule, seeded};

/// The events in short: `r2(x)?T1` waits for T1, `!` aborts, `+` is queued and `-` is dropped.
fn trace(text: &str) -> String {
    let schedule = schedule(text);
    let short = |Event { request, outcome }: &Event| {
        let mark = match outcome {
            Outcome::Runs | Outcome::Resumes => String::new(),
            Outcome::Waits(holder) => format!("?{}", schedule.number(*holder)),
            Outcome::Queued => "+".into(),
            Outcome::Dropped => "-".into(),
            Outcome::Aborts(cycle) => cycle.iter().map(|link| format!("!{}", link.kind)).collect(),
        };
        format!(
            "{}{mark}",
            schedule.spell_action(request.txn, request.action)
        )
    };
    let events: Vec<_> = Replayer::new()
        .replay(&schedule)
        .events
        .iter()
        .map(short)
        .collect();
    events.join(" ")
}

#[test]
fn known_schedules_run_wait_and_abort_as_the_rules_say() {
    for (text, expected) in [
        // A reader holds up no writer.
        ("r1(x) w2(x) c2 c1", "r1(x) w2(x) c2 c1"),
        (
            "w1(x) r2(x) w2(y) c2 c1",
            "w1(x) r2(x)?T1 w2(y)+ c2+ c1 r2(x) w2(y) c2",
        ),
        ("w1(x) r2(x) a1", "w1(x) r2(x)?T1 a1 r2(x) c2"),
        (
            "r1(x) w2(x) w2(y) c2 r1(y) c1",
            "r1(x) w2(x) w2(y) c2 r1(y)!read-write!write-read c1-",
        ),
        // A deadlock is a cycle.
        (
            "w1(x) w2(y) w1(y) w2(x)",
            "w1(x) w2(y) w1(y)?T2 w2(x)!write-write!write-write w1(y) c1",
        ),
        // T3 waited for T1, but then has to wait for T2.
        (
            "w1(x) w3(y) w2(x) w3(x) c1 w2(y)",
            "w1(x) w3(y) w2(x)?T1 w3(x)?T1 c1 w2(x) w2(y)!write-write!write-write w3(x) c3",
        ),
        // Serializable, but only as T3, T1, T2, though T2 committed before T3 began.
        (
            "r1(x) w2(x) c2 r3(y) c3 w1(y)",
            "r1(x) w2(x) c2 r3(y) c3 w1(y)!read-write!real-time!read-write",
        ),
        (
            "b3 r1(x) w2(x) c2 r3(y) c3 w1(y)",
            "b3 r1(x) w2(x) c2 r3(y) c3 w1(y) c1",
        ),
    ] {
        assert_eq!(trace(text), expected);
    }
}

/// Whether a history is serializable and strict.
fn is_safe(history: &str) -> bool {
    let analysis = analyse(&schedule(history), &mut Effort::new());
    analysis.order.is_ok() && analysis.recovery.dirty_access.is_none()
}

#[test]
fn the_test_for_safety_catches_a_cycle_and_a_dirty_write() {
    assert!(!is_safe("r1(x) w2(x) c2 w1(x) c1"));
    assert!(!is_safe("w1(x) w2(x) c1 c2"));
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn what_runs_is_serializable_and_strict_and_nobody_is_left_waiting(samples in samples(6, 30)) {
        let schedule = schedule(&plain(&samples));
        let mut replayer = Replayer::new();
        let replay = replayer.replay(&schedule);
        let mut history = String::new();
        let mut settled = Vec::new();
        for Event { request, outcome } in &replay.events {
            let action = match outcome {
                Outcome::Waits(_) | Outcome::Queued => continue,
                Outcome::Runs | Outcome::Resumes => Some(request.action),
                Outcome::Aborts(_) => Some(Action::Abort),
                Outcome::Dropped => None,
            };
            history.extend(action.map(|action| format!("{} ", schedule.spell_action(request.txn, action))));
            settled.extend(request.op);
        }
        prop_assert!(replay.complete && is_safe(&history), "{}", history);
        // Each operation is settled once, in its transaction's order.
        let mut expected: Vec<_> = schedule.ops().collect();
        expected.sort_by_key(|&op| schedule.txn(op));
        settled.sort_by_key(|&op| schedule.txn(op));
        prop_assert_eq!(settled, expected);
        prop_assert_eq!(replay.committed().chain(replay.aborted()).count(), schedule.transactions.len());
        prop_assert_eq!(replayer.scheduler.stats().vertices, 0);
    }
}

/// Replays with only the credit that the schedule's own length earns.
fn replay_on_linear_credit(text: &str) -> Replay {
    let mut replayer = Replayer {
        credit: 0,
        ..Replayer::new()
    };
    let replay = replayer.replay(&schedule(text));
    assert_eq!(replayer.scheduler.stats().vertices, 0);
    replay
}

fn repeated(times: usize, spell: fn(usize) -> String) -> String {
    (1..=times).map(spell).collect()
}

#[test]
fn a_hot_item_is_replayed_to_the_end_in_linear_work() {
    for text in [
        repeated(5000, |t| format!("w{t}(x) ")),
        repeated(5000, |t| format!("r{t}(x) ")) + "w0(x)",
        repeated(5000, |t| format!("r{t}(x) w{t}(x) c{t} ")),
        repeated(5000, |t| format!("r{}(x) w{}(x) ", t % 3, t % 4)),
        "r0(x) ".to_owned() + &repeated(5000, |t| format!("r{t}(x) w{t}(x) c{t} ")),
    ] {
        assert!(replay_on_linear_credit(&text).complete, "{}", &text[..50]);
    }
}

#[test]
fn a_replay_that_needs_quadratic_work_stops() {
    let text = repeated(1000, |t| format!("r{t}(x) "))
        + &repeated(1000, |t| format!("w{0}(x) a{0} ", t + 1000));
    let replay = replay_on_linear_credit(&text);
    assert!(!replay.complete && replay.events.len() > 1000);
}

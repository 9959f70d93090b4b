//! Blocking `retry`, and `or_else`.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use sgt_scheduler::Error;
use sgt_scheduler::stm::{self, TVar, Transaction, atomically};

use crate::support::assert_empty_graph;
use crate::support::random::seeds;
use crate::support::threads::{in_parallel, until};
use crate::support::watchdog::alone;

fn set(var: &TVar<u64>, value: u64) {
    atomically(|txn| var.write(txn, value)).unwrap();
}

/// Commits a write from another thread, so that a closure can cause one without nesting.
fn set_elsewhere(var: &TVar<u64>, value: u64) {
    in_parallel(1, |_| set(var, value));
}

fn nonzero(txn: &mut Transaction, var: &TVar<u64>) -> Result<u64, Error> {
    let value = var.read(txn)?;
    txn.guard(value != 0).map(|()| value)
}

/// Runs `body` on another thread, and `meanwhile` once it has retried. Counts its attempts too.
fn blocked<T: Send>(
    body: impl Fn(&mut Transaction) -> Result<T, Error> + Sync,
    meanwhile: impl FnOnce(),
) -> (T, usize) {
    let attempts = AtomicUsize::new(0);
    let counted = |txn: &mut Transaction| {
        let outcome = body(txn);
        attempts.fetch_add(1, SeqCst);
        outcome
    };
    let value = thread::scope(|scope| {
        let waiter = scope.spawn(|| atomically(counted));
        until(|| attempts.load(SeqCst) > 0);
        thread::sleep(Duration::from_millis(10));
        meanwhile();
        waiter.join().unwrap().unwrap()
    });
    assert_empty_graph(stm::stats());
    (value, attempts.into_inner())
}

#[test]
fn retry_parks_until_something_it_read_is_written() {
    alone(|| {
        let (flag, scratch) = (TVar::new(0), TVar::new(0));
        let body = |txn: &mut Transaction| {
            scratch.write(txn, 99)?;
            nonzero(txn, &flag)
        };
        let outcome = blocked(body, || {
            assert_eq!((flag.read_atomic(), scratch.read_atomic()), (0, 0));
            (1..1000).for_each(|value| set(&scratch, value));
            assert_eq!(
                stm::stats().retained,
                0,
                "a parked transaction holds others back"
            );
            set(&flag, 5);
        });
        assert_eq!(outcome, (5, 2));
    });
}

#[test]
fn a_parked_transaction_holds_no_claim() {
    alone(|| {
        let flag = TVar::new(0);
        let body = |txn: &mut Transaction| flag.read_for_update(txn).and(nonzero(txn, &flag));
        let outcome = blocked(body, || {
            until(|| flag.try_read_for_update(&mut stm::begin()).is_ok());
            set(&flag, 5);
        });
        assert_eq!(outcome.0, 5);
    });
}

#[test]
fn a_write_between_the_read_and_the_retry_is_not_lost() {
    alone(|| {
        let flag = TVar::new(0);
        let seen = atomically(|txn| {
            if flag.read(txn)? == 0 {
                set_elsewhere(&flag, 1);
            }
            nonzero(txn, &flag)
        });
        assert_eq!(seen, Ok(1));
    });
}

/// The attempt precedes a chain of commits, so it reads a version that is already overwritten.
#[test]
fn a_retry_on_an_old_version_does_not_park() {
    alone(|| {
        for commits_between in [0, 1, 100] {
            let (early, flag) = (TVar::new(0), TVar::new(0));
            let seen = atomically(|txn| {
                if early.read(txn)? == 0 {
                    (0..=commits_between).for_each(|_| set_elsewhere(&early, 1));
                    set_elsewhere(&flag, 1);
                }
                nonzero(txn, &flag)
            });
            assert_eq!(seen, Ok(1));
        }
    });
}

#[test]
fn no_wake_up_is_lost_when_threads_take_turns() {
    alone(|| {
        for threads in [2, 5] {
            let (turn, rounds) = (TVar::new(0), seeds(600));
            in_parallel(threads, |thread| {
                for round in rounds.clone() {
                    let mine = round * threads as u64 + thread as u64;
                    atomically(|txn| {
                        let now = if round % 2 == 0 {
                            turn.read(txn)
                        } else {
                            turn.read_for_update(txn)
                        }?;
                        txn.guard(now == mine)?;
                        turn.write(txn, mine + 1)
                    })
                    .unwrap();
                }
            });
            assert_eq!(turn.read_atomic(), rounds.end * threads as u64);
            assert_empty_graph(stm::stats());
        }
    });
}

#[test]
fn one_write_wakes_every_waiter() {
    alone(|| {
        let (flag, arrived) = (TVar::new(0), AtomicUsize::new(0));
        let seen = in_parallel(17, |thread| {
            if thread == 0 {
                until(|| arrived.load(SeqCst) >= 16);
                set(&flag, 3);
            }
            atomically(|txn| nonzero(txn, &flag).inspect_err(|_| _ = arrived.fetch_add(1, SeqCst)))
        });
        assert_eq!(seen, vec![Ok(3); 17]);
    });
}

#[test]
fn a_retry_that_nothing_could_wake_is_an_error() {
    alone(|| {
        let var = TVar::new(0);
        assert_eq!(
            atomically(Transaction::retry::<()>),
            Err(Error::NothingToWaitFor)
        );
        let on_own_write = atomically(|txn| var.write(txn, 0).and_then(|()| nonzero(txn, &var)));
        assert_eq!(on_own_write, Err(Error::NothingToWaitFor));
    });
}

#[test]
fn a_retry_waits_for_a_variable_that_only_a_checked_merge_has_read() {
    alone(|| {
        let (var, runs) = (TVar::new(0), AtomicUsize::new(0));
        thread::scope(|scope| {
            let waiter = scope.spawn(|| {
                atomically(|txn| {
                    var.checked_merge(txn, |old| Some(*old))?;
                    // The write runs the merge's check, which reads the variable.
                    var.write(txn, 1)?;
                    txn.guard(runs.fetch_add(1, SeqCst) > 0)
                })
            });
            until(|| runs.load(SeqCst) > 0);
            set(&var, 2);
            assert_eq!(waiter.join().unwrap(), Ok(()));
        });
    });
}

#[test]
fn a_swallowed_retry_commits_nothing() {
    alone(|| {
        let (var, mut txn) = (TVar::new(0), stm::begin());
        var.write(&mut txn, 1).unwrap();
        assert_eq!(txn.retry::<()>(), Err(Error::Retry));
        assert_eq!(txn.commit(), Err(Error::Retry));
        assert_eq!(var.read_atomic(), 0);
    });
}

#[test]
fn or_else_keeps_only_the_writes_of_the_branches_that_finish() {
    alone(|| {
        let trail = TVar::new(String::new());
        let mark = |txn: &mut Transaction, letter| trail.modify(txn, |trail| trail + letter);
        let dead_end = |txn: &mut Transaction| mark(txn, "x").and_then(|()| txn.retry());
        atomically(|txn| {
            mark(txn, "a")?;
            txn.or_else(
                |txn| mark(txn, "b"),
                |_| panic!("the first branch finished"),
            )?;
            txn.or_else(
                |txn| {
                    txn.or_else(dead_end, |txn| mark(txn, "y"))?;
                    txn.or_else(dead_end, dead_end)
                },
                |txn| txn.or_else(dead_end, |txn| mark(txn, "c")),
            )
        })
        .unwrap();
        assert_eq!(trail.read_atomic(), "abc");
    });
}

#[test]
fn or_else_passes_other_errors_on() {
    alone(|| {
        let outcome = stm::atomically_with_err::<(), Box<dyn std::error::Error>>(|txn| {
            txn.or_else(|_| Err("broken".into()), |_| Ok(()))
        });
        assert_eq!(outcome.unwrap_err().to_string(), "broken");
    });
}

#[test]
fn or_else_waits_on_what_either_branch_read() {
    alone(|| {
        for written in 0..2 {
            let vars = [TVar::new(0), TVar::new(0)];
            let either = |txn: &mut Transaction| {
                txn.or_else(|txn| nonzero(txn, &vars[0]), |txn| nonzero(txn, &vars[1]))
            };
            assert_eq!(blocked(either, || set(&vars[written], 4)), (4, 2));
        }
    });
}

/// Taking the second branch depends on what the first one read.
#[test]
fn the_reads_of_an_abandoned_branch_still_conflict() {
    alone(|| {
        let (a, b, mut txn) = (TVar::new(0), TVar::new(0), stm::begin());
        txn.or_else(|txn| nonzero(txn, &a).map(drop), |txn| b.write(txn, 1))
            .unwrap();
        atomically(|rival| b.read(rival).and(a.write(rival, 1))).unwrap();
        assert!(matches!(txn.commit(), Err(Error::Conflict(_))));
    });
}

#[test]
fn returning_the_retry_error_parks_as_retry_does() {
    alone(|| {
        let flag = TVar::new(0);
        let body =
            |txn: &mut Transaction| Some(flag.read(txn)?).filter(|&n| n > 0).ok_or(Error::Retry);
        assert_eq!(blocked(body, || set(&flag, 5)), (5, 2));
        assert_eq!(
            atomically::<()>(|_| Err(Error::Retry)),
            Err(Error::NothingToWaitFor)
        );
    });
}

#[test]
fn returning_the_retry_error_takes_the_other_branch() {
    alone(|| {
        let var = TVar::new(0);
        let dead_end = |txn: &mut Transaction| var.write(txn, 1).and(Err(Error::Retry));
        assert_eq!(
            atomically(|txn| txn.or_else(dead_end, |txn| var.read(txn))),
            Ok(0)
        );
    });
}

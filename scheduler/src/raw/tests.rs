//! Tests of the building blocks, above all that each drops what it holds exactly once.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use super::{AnyValue, Word, WordLatch};

#[derive(Clone, Debug, PartialEq)]
#[repr(align(64))]
struct Aligned(u8);

#[test]
fn any_value_gives_back_its_own_type_and_no_other() {
    fn check<T: Clone + PartialEq + Send + Sync + 'static>(make: impl Fn() -> T) {
        let moved = Box::new(AnyValue::new(make()).clone());
        assert!(moved.get::<T>() == Some(&make()));
        assert!(moved.get::<Box<T>>().is_none());
    }
    check(|| ());
    check(|| 7_u8);
    check(|| u64::MAX);
    check(|| u128::MAX);
    check(|| Aligned(7));
    check(|| "boxed".to_owned());
    assert_eq!(AnyValue::new(1_u64).get::<i64>(), None);
}

#[test]
fn any_value_can_be_changed_through_a_cell() {
    struct Shared(AtomicU8);

    impl Clone for Shared {
        fn clone(&self) -> Self {
            Self(self.0.load(Relaxed).into())
        }
    }

    let value = AnyValue::new(Shared(1.into()));
    value.get::<Shared>().unwrap().0.store(2, Relaxed);
    assert_eq!(value.clone().get::<Shared>().unwrap().0.load(Relaxed), 2);
}

#[test]
fn any_value_drops_small_and_large_values_once() {
    let token = Arc::new(());
    let small = AnyValue::new(Arc::clone(&token));
    let large = AnyValue::new([(); 3].map(|()| Arc::clone(&token)));
    assert_eq!(Arc::strong_count(&token), 5);
    drop((small, large));
    assert_eq!(Arc::strong_count(&token), 1);
}

type Latch = WordLatch<u64, Arc<u64>, u64>;

#[test]
fn a_word_latch_is_lone_only_if_free_and_empty_or_the_callers() {
    let (mine, other) = (Arc::new(1), Arc::new(2));
    for (word, is_empty, is_lone) in [
        (Word::Empty, true, true),
        (Word::Plain(Arc::clone(&mine)), false, true),
        (Word::Flagged(Arc::clone(&mine)), false, true),
        (Word::Plain(Arc::clone(&other)), false, false),
        (Word::Flagged(Arc::clone(&other)), false, false),
        (Word::Boxed(Box::new(Arc::clone(&mine))), false, false),
    ] {
        let (latch, expected) = (Latch::new(0), format!("{word:?}"));
        let mut guard = latch.lock();
        *guard.get_mut().0 = word;
        assert!(latch.try_lock_empty().is_none() && latch.try_lock_lone(&mine).is_none());
        drop(guard);
        assert_eq!(latch.try_lock_empty().is_some(), is_empty);
        assert_eq!(latch.try_lock_lone(&mine).is_some(), is_lone);
        assert_eq!(format!("{:?}", latch.lock().get().0), expected);
    }
    assert_eq!(
        (Arc::strong_count(&mine), Arc::strong_count(&other)),
        (1, 1)
    );
}

#[test]
fn a_panic_unlocks_a_word_latch_and_leaves_its_word() {
    let (latch, mine) = (Latch::new(0), Arc::new(1));
    *latch.lock().get_mut().0 = Word::Flagged(Arc::clone(&mine));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let _guard = latch.try_lock_lone(&mine);
        std::panic::resume_unwind(Box::new(()));
    }));
    assert!(outcome.is_err());
    assert!(matches!(latch.lock().get().0, Word::Flagged(_)));
}

#[test]
fn threads_lose_no_change_under_a_word_latch() {
    const ROUNDS: u64 = 5000;
    let (latch, token) = (Latch::new(0), Arc::new(1));
    let change = |round| {
        let word = match round % 4 {
            0 => Word::Empty,
            1 => Word::Plain(Arc::clone(&token)),
            2 => Word::Flagged(Arc::clone(&token)),
            _ => Word::Boxed(Box::new(Arc::clone(&token))),
        };
        if let Some(mut lone) = latch.try_lock_lone(&token) {
            *lone.value() += 1;
            lone.unlock_as(word);
        } else {
            let mut guard = latch.lock();
            let (held, count) = guard.get_mut();
            (*held, *count) = (word, *count + 1);
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..ROUNDS).for_each(change));
        }
    });
    assert_eq!(*latch.lock().get().1, 4 * ROUNDS);
    drop(latch);
    assert_eq!(Arc::strong_count(&token), 1);
}

/// The waiter is woken as the first guard goes, but this thread is there sooner and passes it over.
/// A latch that was simply freed again would nearly always be taken by this thread a second time.
#[test]
fn a_waiter_that_was_passed_over_is_handed_the_latch() {
    let is_handed_over = || {
        let (latch, checked) = (Latch::new(0), Barrier::new(2));
        let let_the_waiter_park = || thread::sleep(Duration::from_millis(10));
        let held = latch.lock();
        thread::scope(|scope| {
            scope.spawn(|| drop((latch.lock(), checked.wait())));
            let_the_waiter_park();
            drop(held);
            let is_taken = latch.try_lock().map(|passing| {
                let_the_waiter_park();
                drop(passing);
                latch.try_lock().is_none()
            });
            checked.wait();
            is_taken
        })
    };
    let outcomes = std::iter::repeat_with(is_handed_over).take(1000).flatten();
    assert!(outcomes.take(21).filter(|&is_handed| is_handed).count() > 10);
}

#[test]
fn only_the_crates_own_error_is_taken_for_it() {
    use crate::Error;
    assert_eq!(super::as_own_error(&Error::Retry), Some(&Error::Retry));
    assert_eq!(super::as_own_error(&&Error::Retry), None);
    assert_eq!(super::as_own_error(&Some(Error::Retry)), None);
}

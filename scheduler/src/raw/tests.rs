//! Each building block must drop what it holds exactly once.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Barrier};
use std::task::Waker;
use std::thread;

use super::{AnyValue, ArcCache, Blocking, Word, WordLatch};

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

#[test]
fn an_arc_cache_reuses_its_own_clones_and_drops_them_in_the_end() {
    let (token, stranger) = (Arc::new(1), Arc::new(2));
    let mut cache = ArcCache::new(Arc::clone(&token));
    let reference = [cache.clone_ref(), cache.clone_ref()];
    assert_eq!(cache.other_refs(), 3);
    reference
        .into_iter()
        .for_each(|reference| cache.recycle(reference));
    cache.recycle(Arc::clone(&stranger));
    assert_eq!((cache.other_refs(), Arc::strong_count(&stranger)), (1, 1));
    let kept = cache.clone_ref();
    assert_eq!(Arc::strong_count(&token), 4);
    drop(cache);
    assert_eq!((*kept, Arc::strong_count(&token)), (1, 2));
}

/// Queues at once, so that the queue is used as often as can be.
struct Yielding;

impl Blocking for Yielding {
    fn spin<T>(_: impl FnMut() -> Option<T>) -> Option<T> {
        None
    }

    fn block_on<T>(mut poll: impl FnMut(&Waker) -> Option<T>) -> T {
        loop {
            match poll(Waker::noop()) {
                Some(result) => return result,
                None => thread::yield_now(),
            }
        }
    }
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
        let mut guard = latch.lock::<Yielding>();
        *guard.get_mut().0 = word;
        assert!(latch.try_lock_empty().is_none() && latch.try_lock_lone(&mine).is_none());
        drop(guard);
        assert_eq!(latch.try_lock_empty().is_some(), is_empty);
        assert_eq!(latch.try_lock_lone(&mine).is_some(), is_lone);
        assert_eq!(format!("{:?}", latch.lock::<Yielding>().get().0), expected);
    }
    assert_eq!(
        (Arc::strong_count(&mine), Arc::strong_count(&other)),
        (1, 1)
    );
}

#[test]
fn a_panic_unlocks_a_word_latch_and_leaves_its_word() {
    let (latch, mine) = (Latch::new(0), Arc::new(1));
    *latch.lock::<Yielding>().get_mut().0 = Word::Flagged(Arc::clone(&mine));
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let _guard = latch.try_lock_lone(&mine);
        std::panic::resume_unwind(Box::new(()));
    }));
    assert!(outcome.is_err());
    assert!(matches!(latch.lock::<Yielding>().get().0, Word::Flagged(_)));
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
            let mut guard = latch.lock::<Yielding>();
            let (held, count) = guard.get_mut();
            (*held, *count) = (word, *count + 1);
        }
    };
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..ROUNDS).for_each(change));
        }
    });
    assert_eq!(*latch.lock::<Yielding>().get().1, 4 * ROUNDS);
    drop(latch);
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_waiter_that_was_passed_over_is_handed_the_latch() {
    static STEP: Barrier = Barrier::new(2);

    /// Stops each time that it has queued, until the test has had its turn.
    struct Stepping;

    impl Blocking for Stepping {
        fn spin<T>(_: impl FnMut() -> Option<T>) -> Option<T> {
            None
        }

        fn block_on<T>(mut poll: impl FnMut(&Waker) -> Option<T>) -> T {
            STEP.wait();
            STEP.wait();
            poll(Waker::noop()).expect("it has been woken")
        }
    }

    let latch = Latch::new(0);
    let first = latch.lock::<Yielding>();
    let taken = thread::scope(|scope| {
        scope.spawn(|| *latch.lock::<Stepping>().get_mut().1 = 7);
        STEP.wait();
        drop(first);
        let barging = latch.try_lock_empty();
        let barged = barging.is_some();
        STEP.wait();
        STEP.wait();
        drop(barging);
        let barged_again = latch.try_lock_empty().is_some();
        STEP.wait();
        (barged, barged_again)
    });
    assert_eq!(
        (taken, *latch.lock::<Yielding>().get().1),
        ((true, false), 7)
    );
}

#[test]
fn an_inbox_gives_each_box_once() {
    let (sender, mut inbox) = super::inbox();
    assert_eq!(inbox.receive(), None);
    sender.send(Box::new(1));
    assert_eq!(
        [inbox.receive(), inbox.receive()],
        [Some(Box::new(1)), None]
    );
}

#[test]
fn only_the_crates_own_error_is_taken_for_it() {
    use crate::Error;
    assert_eq!(super::as_own_error(&Error::Retry), Some(&Error::Retry));
    assert_eq!(super::as_own_error(&&Error::Retry), None);
    assert_eq!(super::as_own_error(&Some(Error::Retry)), None);
}

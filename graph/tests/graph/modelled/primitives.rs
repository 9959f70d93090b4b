//! The modelled primitives behave as the real ones that they stand in for.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use sgt_graph::sync::atomic::{AtomicU8, Ordering::Relaxed};
use sgt_graph::sync::checker::thread;
use sgt_graph::sync::{self, Condvar, DashMap, Mutex, Word};

use super::explore;

#[test]
fn a_waiter_is_woken_and_a_lone_timed_wait_ends() {
    explore(|| {
        let flags: Arc<Mutex<[bool]>> = Arc::new(Mutex::new([false]));
        let changed = Arc::new(Condvar::new());
        assert!(
            changed
                .wait_for(&mut flags.lock(), Duration::MAX)
                .timed_out()
        );
        let setter = thread::spawn({
            let (flags, changed) = (Arc::clone(&flags), Arc::clone(&changed));
            move || {
                flags.lock()[0] = true;
                changed.notify_all();
            }
        });
        let mut held = flags.lock();
        while !held[0] {
            changed.wait(&mut held);
        }
        drop(held);
        setter.join().unwrap();
    });
}

#[test]
fn each_modelled_thread_has_its_own_locals() {
    sync::thread_local!(static CALLS: Cell<u8> = const { Cell::new(0) });
    explore(|| {
        let call = || assert_eq!(CALLS.try_with(|calls| calls.replace(1)).ok(), Some(0));
        let other = thread::spawn(call);
        call();
        other.join().unwrap();
    });
}

#[test]
fn one_of_two_inserts_is_the_first() {
    explore(|| {
        let map = Arc::new(DashMap::<u8, u8>::default());
        let add = |map: Arc<DashMap<u8, u8>>| move || map.insert(1, 1).is_none();
        let other = thread::spawn(add(Arc::clone(&map)));
        assert_ne!(add(Arc::clone(&map))(), other.join().unwrap());
        assert_eq!(map.remove(&1), Some((1, 1)));
    });
}

/// The count is read and then written, so two holders at once, or a stale load, would lose a step.
macro_rules! word_latch_excludes_and_publishes {
    ($latch:ty) => {
        explore(|| {
            let shared = Arc::new((<$latch>::new(AtomicU8::new(0)), Arc::new(0_u32)));
            let count = move |shared: Arc<($latch, Arc<u32>)>| {
                let (latch, token) = &*shared;
                let step = |count: &AtomicU8| count.store(count.load(Relaxed) + 1, Relaxed);
                if let Some(mut lone) = latch.try_lock_lone(token) {
                    step(lone.value());
                    lone.unlock_as(Word::Flagged(Arc::clone(token)));
                } else {
                    let mut guard = latch.lock();
                    step(guard.get().1);
                    *guard.get_mut().0 = Word::Boxed(Box::new(0_u32));
                }
            };
            let theirs = Arc::clone(&shared);
            let other = thread::spawn(move || count(theirs));
            (0..2).for_each(|_| count(Arc::clone(&shared)));
            other.join().unwrap();
            assert_eq!(shared.0.lock().get().1.load(Relaxed), 3);
        })
    };
}

#[test]
fn the_word_latch_and_its_stand_in_exclude_and_publish() {
    word_latch_excludes_and_publishes!(sync::word_latch::WordLatch<u32, u32, AtomicU8>);
    word_latch_excludes_and_publishes!(sync::WordLatch<u32, u32, AtomicU8>);
}

//! The modelled primitives behave as the real ones that they stand in for.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use sgt_sync::checker::thread;
use sgt_sync::{Condvar, DashMap, Mutex};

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
    sgt_sync::thread_local!(static CALLS: Cell<u8> = const { Cell::new(0) });
    explore(|| {
        let call = || assert_eq!(CALLS.try_with(|calls| calls.replace(1)).ok(), Some(0));
        let other = thread::spawn(call);
        // The only point at which a checker has a choice of threads.
        thread::yield_now();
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

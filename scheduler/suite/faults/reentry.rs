//! A value whose `Drop` uses the store or the STM that holds it, wherever that value is dropped.

use std::sync::{Arc, Mutex};
use std::thread;

use sgt_scheduler::stm::{self, TVar, atomically};
use sgt_scheduler::{Error, Options, Store};

use crate::support::assert_empty_graph;
use crate::support::watchdog::{alone, watched};

struct OnDrop(Box<dyn Fn() + Send + Sync>);

impl Drop for OnDrop {
    fn drop(&mut self) {
        self.0();
    }
}

type Hook = Option<Arc<OnDrop>>;

/// Makes values that run a transaction when dropped, and keeps the outcomes.
#[derive(Default)]
struct Hooks(Arc<Mutex<Vec<Result<(), Error>>>>);

impl Hooks {
    fn make(&self, work: impl Fn() -> Result<(), Error> + Send + Sync + 'static) -> Hook {
        let outcomes = Arc::clone(&self.0);
        Some(Arc::new(OnDrop(Box::new(move || {
            let outcome = work();
            outcomes.lock().unwrap().push(outcome);
        }))))
    }

    #[track_caller]
    fn assert_ran(&self, count: usize) {
        let outcomes = std::mem::take(&mut *self.0.lock().unwrap());
        assert_eq!(outcomes, vec![Ok(()); count]);
    }
}

#[test]
fn in_a_store() {
    watched(|| {
        let (store, hooks) = (
            Store::with_options(Options::new().retention_limit(3)),
            Hooks::default(),
        );
        let hook = || {
            let store = store.clone();
            hooks.make(move || {
                store.to_dot();
                store.run_read_only(|txn| txn.get(&0))?;
                store.run(|txn| {
                    txn.scan(..).try_for_each(|entry| entry.map(drop))?;
                    txn.update(&1, |old| old.xor(Some(None)))
                })
            })
        };
        let put = |value: Hook| store.run(|txn| txn.put(0, value.clone())).unwrap();

        put(hook());
        put(hook());
        store.run(|txn| txn.delete(&0)).unwrap();
        hooks.assert_ran(2);

        let mut txn = store.begin();
        txn.put(0, hook()).and(txn.put(0, hook())).unwrap();
        let savepoint = txn.savepoint();
        txn.put(0, hook()).and(txn.rollback_to(&savepoint)).unwrap();
        txn.abort();
        hooks.assert_ran(3);

        // Dropped by a reader's end, by a snapshot's, and by an expiry.
        put(hook());
        let mut reader = store.begin();
        reader.get(&0).unwrap();
        put(hook());
        reader.commit().unwrap();
        let snapshot = store.begin_read_only();
        put(hook());
        drop(snapshot);
        let mut forgotten = store.begin();
        forgotten.get(&0).unwrap();
        (0..5).for_each(|_| put(None));
        drop(forgotten);
        hooks.assert_ran(3);
        assert_empty_graph(store.stats());
    });
}

#[test]
fn in_the_stm() {
    alone(|| {
        let (var, drops, hooks) = (TVar::<Hook>::new(None), TVar::new(0), Hooks::default());
        let hook = || {
            let (var, drops) = (var.clone(), drops.clone());
            hooks.make(move || atomically(|txn| var.read(txn).and(drops.modify(txn, |n| n + 1))))
        };
        let write = |value: Hook| atomically(|txn| var.write(txn, value.clone())).unwrap();

        write(hook());
        write(hook());
        let mut reader = stm::begin();
        var.read(&mut reader).unwrap();
        write(hook());
        reader.commit().unwrap();
        let snapshot = stm::begin_read_only();
        write(None);
        drop(snapshot);
        var.write(&mut stm::begin(), hook()).unwrap();
        hooks.assert_ran(4);
        assert_eq!(drops.read_atomic(), 4);

        // Inside the closure it may be refused, but it does not hang.
        atomically(|txn| var.write(txn, hook()).and(var.write(txn, None))).unwrap();
        assert!(matches!(
            hooks.0.lock().unwrap()[..],
            [Ok(()) | Err(Error::Nested)]
        ));
        assert_empty_graph(stm::stats());
    });
}

#[test]
fn from_a_thread_local_as_its_thread_exits() {
    thread_local!(static AT_EXIT: Mutex<Hook> = const { Mutex::new(None) });
    alone(|| {
        let (store, var, hooks) = (Store::new(), TVar::new(0), Hooks::default());
        let work = move || {
            store.run(|txn| txn.put(0, 0))?;
            atomically(|txn| var.modify(txn, |n| n + 1))
        };
        // Thread-locals are dropped in order of first use, or in reverse.
        for works_first in [false, true] {
            let (hook, work) = (hooks.make(work.clone()), work.clone());
            let exiting = thread::spawn(move || {
                works_first.then(&work);
                AT_EXIT.with(|slot| *slot.lock().unwrap() = hook);
                work()
            });
            exiting.join().unwrap().unwrap();
        }
        hooks.assert_ran(2);
    });
}

/// Each variable holds the only handle to the next, as in a linked list.
#[test]
fn a_value_may_own_other_variables() {
    #[derive(Clone)]
    struct Link(
        #[expect(dead_code, reason = "only dropped")] Option<TVar<Link>>,
        Arc<()>,
    );

    alone(|| {
        let token = Arc::new(());
        let head = TVar::new(Link(None, Arc::clone(&token)));
        for _ in 0..200 {
            atomically(|txn| {
                head.modify(txn, |old| Link(Some(TVar::new(old)), Arc::clone(&token)))
            })
            .unwrap();
        }
        assert_eq!(Arc::strong_count(&head.read_atomic().1), 203);
        atomically(|txn| head.write(txn, Link(None, Arc::default()))).unwrap();
        assert_eq!(Arc::strong_count(&token), 1);
    });
}

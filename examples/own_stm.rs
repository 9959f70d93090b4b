//! A software transactional memory of your own, built on `Scheduler`.
//!
//! It writes in place and undoes on failure, where `sgt::stm` buffers its writes. The scheduler
//! supplies the isolation, the waiting, the deadlock detection and the retries.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};
use std::{mem, thread};

use sgt::{Error, Scheduler, scheduler};

static SCHEDULER: LazyLock<Scheduler<u64>> = LazyLock::new(Scheduler::new);

/// A transactional variable. The scheduler knows it only by its id.
struct Var<T> {
    id: u64,
    /// The latch only lets safe Rust share the value. It is never held across a scheduler call.
    value: Arc<Mutex<T>>,
}

type Txn = scheduler::Undoable<'static, u64>;

impl<T: Clone + Send + 'static> Var<T> {
    fn new(value: T) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            value: Arc::new(Mutex::new(value)),
        }
    }

    fn read(&self, txn: &mut Txn) -> Result<T, Error> {
        txn.read(&self.id, || self.load())
    }

    fn modify(&self, txn: &mut Txn, change: impl FnOnce(T) -> T) -> Result<(), Error> {
        txn.write(&self.id)?;
        let new = change(self.load());
        let old = mem::replace(&mut *self.value.lock().unwrap(), new);
        let value = Arc::clone(&self.value);
        txn.on_abort(move || *value.lock().unwrap() = old);
        Ok(())
    }

    fn load(&self) -> T {
        self.value.lock().unwrap().clone()
    }
}

/// Runs `body` until it commits. Its writes are undone after a conflict, an error or a panic.
fn atomically<T>(body: impl FnMut(&mut Txn) -> Result<T, Error>) -> Result<T, Error> {
    SCHEDULER.run_undoable(body)
}

fn main() -> Result<(), Error> {
    const MOVES: i64 = 10_000;
    let (left, right) = (Var::new(MOVES), Var::new(0));
    let both = || atomically(|txn| Ok((left.read(txn)?, right.read(txn)?)));
    let shift = |from: &Var<i64>, to: &Var<i64>, amount| {
        (0..MOVES).try_for_each(|_| {
            atomically(|txn| {
                from.modify(txn, |value| value - amount)?;
                to.modify(txn, |value| value + amount)
            })?;
            both().map(|(left, right)| assert_eq!(left + right, MOVES))
        })
    };
    // They take the variables in opposite orders, which would deadlock two plain locks.
    thread::scope(|scope| {
        let other = scope.spawn(|| shift(&left, &right, 2));
        shift(&right, &left, 1).and(other.join().unwrap())
    })?;
    assert_eq!(both()?, (0, MOVES));
    let stats = SCHEDULER.stats();
    println!(
        "nothing was lost in {} commits and {} retries",
        stats.commits, stats.aborts
    );
    Ok(())
}

#[test]
fn concurrent_moves_lose_nothing() -> Result<(), Error> {
    main()
}

#[test]
fn a_panic_undoes_the_writes() {
    let var = Var::new(1);
    let attempt = || {
        atomically(|txn| {
            var.modify(txn, |value| value + 1)?;
            var.modify(txn, |value| value * 10)?;
            var.modify(txn, |_| panic!("planted"))
        })
    };
    assert!(std::panic::catch_unwind(attempt).is_err());
    assert_eq!(atomically(|txn| var.read(txn)), Ok(1));
}

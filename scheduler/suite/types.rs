//! What can cross threads. These are checked when the tests compile.

use std::error::Error as StdError;
use std::fmt::Debug;
use std::iter::FusedIterator;

use sgt_scheduler::{Attempts, Cycle, Error, Key, Options, Scheduler, Stats, Store, TxnId, Value};
use sgt_scheduler::{scheduler, stm, store};

fn shared<T: Send + Sync + Clone + Debug + 'static>() {}
fn sendable_and_shareable<T: Send + Sync + Debug + 'static>() {}
fn movable<T: Send + Debug + 'static>() {}

/// For every key and value, with no further bound.
fn pins<K: Key, V: Value>() {
    shared::<Store<K, V>>();
    shared::<Scheduler<K>>();
    shared::<stm::TVar<V>>();
    shared::<(Options, Stats, Error, Cycle, TxnId, store::Savepoint)>();
    sendable_and_shareable::<scheduler::Transaction<K>>();
    sendable_and_shareable::<Attempts>();
    movable::<(stm::Transaction, stm::ReadTransaction)>();
    let _ = |txn: store::Transaction<K, V>| Box::new(txn) as Box<dyn Send + Sync>;
    let _ = |txn: store::ReadTransaction<K, V>| Box::new(txn) as Box<dyn Send + Sync>;
    movable::<store::Cursor<K, V>>();
    let _ = |error: Error| Box::new(error) as Box<dyn StdError + Send + Sync>;
}

/// What borrows a transaction can be held across an `.await` too.
fn borrowers<'t, K: Key, V: Value>(
    scan: store::Scan<'t, K, V>,
    prepared: scheduler::Prepared<'t, K>,
) -> (impl DoubleEndedIterator + FusedIterator + Send, impl Send) {
    (scan, prepared)
}

/// This stops compiling if anything else converts into `Error`.
fn infers_the_error() -> Result<(), Error> {
    let succeed = || Ok(());
    succeed()?;
    Ok(())
}

fn covariant<'short, 'long: 'short>(
    scan: store::Scan<'long, u8, u8>,
) -> store::Scan<'short, u8, u8> {
    scan
}

const _: () = {
    let _ = (covariant, infers_the_error);
    let _ = pins::<u8, u8>;
    let _ = borrowers::<u8, u8>;
};

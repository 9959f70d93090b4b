//! Commits that are retained one by one, whatever the isolation level.

use std::mem;

use sgt_scheduler::store::Transaction;
use sgt_scheduler::{Error, Key, Store, Value};

/// Each of its transactions begins before the one before has committed. So real time does not order the two, and if they
/// conflict, the second is retained for as long as the first.
pub(crate) struct Relay<'s, K: Key, V: Value> {
    store: &'s Store<K, V>,
    next: Transaction<K, V>,
}

impl<'s, K: Key, V: Value> Relay<'s, K, V> {
    pub(crate) fn new(store: &'s Store<K, V>) -> Self {
        let next = store.begin();
        Self { store, next }
    }

    pub(crate) fn run(&mut self, body: impl FnOnce(&mut Transaction<K, V>) -> Result<(), Error>) {
        let mut txn = mem::replace(&mut self.next, self.store.begin());
        body(&mut txn).and(txn.commit()).unwrap();
    }

    pub(crate) fn put(&mut self, key: K, value: V) {
        self.run(|txn| txn.put(key, value));
    }
}

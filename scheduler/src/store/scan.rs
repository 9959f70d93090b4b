//! Lazy range scans, as iterators that borrow their transaction.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::StoreProtocol;
use super::key_cell::KeyCell;
use super::walk::Walk;
use crate::ranges::Direction::{self, Backward, Forward};
use crate::ranges::Span;
use crate::raw::KnownSend;
use crate::txn::{Txn, Workspace};
use crate::{Error, Key, Value};

/// The entries of a range, from [`Transaction::scan`](super::Transaction::scan). It holds no latch
/// between entries. If the transaction [has failed](Error#a-failed-transaction), it yields that
/// error and ends.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, K: Key, V: Value> {
    protocol: KnownSend<&'t StoreProtocol<K, V>>,
    workspace: KnownSend<&'t mut Workspace<StoreProtocol<K, V>>>,
    walk: KnownSend<Walk<K, V>>,
}

/// The keys of a range, from [`Scan::keys`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Keys<'t, K: Key, V: Value>(Scan<'t, K, V>);

impl<'t, K: Key, V: Value> Scan<'t, K, V> {
    pub(crate) fn new(txn: &'t mut Txn<StoreProtocol<K, V>>, range: &impl RangeBounds<K>) -> Self {
        let (protocol, workspace) = txn.parts();
        let walk = Walk::new(protocol, &workspace.record, Span::of(range));
        Self {
            protocol: KnownSend::new(protocol),
            workspace: KnownSend::new(workspace),
            walk: KnownSend::new(walk),
        }
    }

    /// Only the keys, which clones no value. They still count as read, so overwriting one is a
    /// conflict.
    pub fn keys(self) -> Keys<'t, K, V> {
        Keys(self)
    }

    /// How many entries are left, which clones no key or value. Unlike [`Iterator::count`], it does
    /// not count an error as one.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn try_count(mut self) -> Result<usize, Error> {
        std::iter::from_fn(|| self.next_cell(Forward, |_| 1)).sum()
    }

    /// What `make` makes of the next key, and of its value as `copy` gave it.
    #[inline]
    pub(crate) fn next_with<T, R>(
        &mut self,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
        make: impl FnOnce(&K, T) -> R,
    ) -> Option<Result<R, Error>> {
        let make = |_: &_, key: &K, value| make(key, value);
        (self.walk).next(&self.protocol, &mut self.workspace, direction, copy, make)
    }

    #[inline]
    pub(super) fn next_cell<R>(
        &mut self,
        direction: Direction,
        make: impl FnOnce(&Arc<KeyCell<K, V>>) -> R,
    ) -> Option<Result<R, Error>> {
        (self.walk).next(
            &self.protocol,
            &mut self.workspace,
            direction,
            |_| (),
            |cell, _, ()| make(cell),
        )
    }
}

impl<K: Key, V: Value> Iterator for Scan<'_, K, V> {
    type Item = Result<(K, V), Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.next_with(Forward, V::clone, |key, value| (key.clone(), value))
    }

    fn count(mut self) -> usize {
        std::iter::from_fn(|| self.next_cell(Forward, |_| ())).count()
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Scan<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.next_with(Backward, V::clone, |key, value| (key.clone(), value))
    }
}

impl<K: Key, V: Value> FusedIterator for Scan<'_, K, V> {}

impl<K: Key, V: Value> Iterator for Keys<'_, K, V> {
    type Item = Result<K, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next_with(Forward, |_| (), |key, ()| key.clone())
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Keys<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        self.0.next_with(Backward, |_| (), |key, ()| key.clone())
    }
}

impl<K: Key, V: Value> FusedIterator for Keys<'_, K, V> {}

impl<K: Key, V: Value> Drop for Scan<'_, K, V> {
    fn drop(&mut self) {
        // Narrowing is optional, and runs the user's code, which must not panic during a panic.
        if self.walk.end() && !std::thread::panicking() {
            let own = &mut self.workspace.footprint.scans.ranges;
            own.narrow_if_crowded(&self.protocol.index.ranges);
        }
    }
}

impl<K: Key, V: Value> fmt::Debug for Scan<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scan")
            .field(&self.walk.rest().bounds())
            .finish()
    }
}

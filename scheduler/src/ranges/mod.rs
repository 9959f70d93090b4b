//! The ranges that transactions have read, so that a write can find the readers whose range it falls in.

mod span;
mod tree;

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use crate::Key;
use crate::precedence::Record;
use crate::sync::RwLock;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU64, AtomicUsize, fence};
use crate::wait::Latch;

use tree::Tree;

pub(crate) use span::Span;

/// One transaction's read of one range.
pub(crate) struct RangeRead<K> {
    pub(crate) reader: Arc<Record>,
    pub(crate) serial: u64,
    pub(crate) span: Span<K>,
    /// A scan holds this while it looks for its next key. An insert adds its key and then takes
    /// this, so either the scan finds the key or the insert finds itself covered.
    pub(crate) covered: Latch<Covered<K>>,
}

/// How much of its span a read has passed.
#[derive(Clone)]
pub(crate) struct Covered<K> {
    pub(crate) all: bool,
    /// The last key passed from the front.
    pub(crate) front: Option<K>,
    /// The last key passed from the back.
    pub(crate) back: Option<K>,
    /// Keys whose value was the reader's own, and so depends on nobody.
    pub(crate) own: BTreeSet<K>,
    /// Whether the read is still waiting to be granted, and is registered only to keep its place.
    pub(crate) is_waiting: bool,
}

impl<K: Key> Covered<K> {
    pub(crate) const NOTHING: Self = Self {
        all: false,
        front: None,
        back: None,
        own: BTreeSet::new(),
        is_waiting: false,
    };

    pub(crate) fn everything() -> Self {
        Self {
            all: true,
            ..Self::NOTHING
        }
    }

    pub(crate) fn has_passed(&self, key: &K) -> bool {
        self.all
            || self.front.as_ref().is_some_and(|front| key <= front)
            || self.back.as_ref().is_some_and(|back| key >= back)
    }
}

pub(crate) struct Ranges<K> {
    /// The size of `tree`, so that writes skip its latch while no range is being read.
    count: AtomicUsize,
    serials: AtomicU64,
    tree: RwLock<Tree<K>>,
}

impl<K: Key> Ranges<K> {
    pub(crate) fn new() -> Self {
        Self {
            count: AtomicUsize::new(0),
            serials: AtomicU64::new(0),
            tree: RwLock::new(Tree::new()),
        }
    }

    /// Registers a read and lists it in `owned`, from which [`Self::release`] takes it.
    pub(crate) fn register(
        &self,
        reader: &Arc<Record>,
        span: Span<K>,
        covered: Covered<K>,
        owned: &mut Vec<Arc<RangeRead<K>>>,
    ) -> Arc<RangeRead<K>> {
        let read = Arc::new(RangeRead {
            reader: Arc::clone(reader),
            serial: self.serials.fetch_add(1, Relaxed),
            span,
            covered: Latch::new(covered),
        });
        owned.push(Arc::clone(&read));
        self.count.fetch_add(1, Relaxed);
        self.tree.write().insert(Arc::clone(&read));
        // Pairs with the fence in `covering`: the scan sees an inserted key, or the insert sees
        // the count.
        fence(SeqCst);
        read
    }

    /// Cuts the last of `owned`, a scan that stopped early, down to what it passed, so that writes
    /// to the rest no longer have to look at it.
    pub(crate) fn narrow_last(&self, owned: &mut Vec<Arc<RangeRead<K>>>) {
        let Some(wide) = owned.last().cloned() else {
            return;
        };
        let covered = wide.covered.lock();
        let mut span = match covered.all {
            true => return,
            false => wide.span.clone(),
        };
        match (&covered.front, &covered.back) {
            (Some(_), Some(_)) => return,
            (Some(front), None) => span.upper = Bound::Included(front.clone()),
            (None, Some(back)) => span.lower = Bound::Included(back.clone()),
            (None, None) => {}
        }
        let passed = (covered.front.is_some() || covered.back.is_some()).then(|| covered.clone());
        drop(covered);
        let position = owned.len() - 1;
        if let Some(passed) = passed {
            self.register(&wide.reader, span, passed, owned);
        }
        self.remove(&owned.swap_remove(position));
    }

    /// Takes back the last of `owned`.
    pub(crate) fn release_last(&self, owned: &mut Vec<Arc<RangeRead<K>>>) {
        if let Some(read) = owned.pop() {
            self.remove(&read);
        }
    }

    #[inline]
    pub(crate) fn release(&self, owned: &mut Vec<Arc<RangeRead<K>>>) {
        if !owned.is_empty() {
            self.remove_all(owned);
        }
    }

    #[inline(never)]
    fn remove_all(&self, owned: &mut Vec<Arc<RangeRead<K>>>) {
        while let Some(read) = owned.pop() {
            self.remove(&read);
        }
        crate::txn::trim(owned);
    }

    fn remove(&self, read: &RangeRead<K>) {
        // A writer that skips the latch on seeing zero must still come after the reader.
        self.count.fetch_sub(1, Release);
        self.tree.write().remove(read);
    }

    /// The reads, other than `writer`'s own, that have passed `key` and may need an edge to it.
    pub(crate) fn covering(&self, key: &K, writer: &Record) -> Vec<Arc<RangeRead<K>>> {
        fence(SeqCst);
        let mut found = Vec::new();
        if self.count.load(Acquire) > 0 {
            self.tree.read().stab(key, writer, &mut |read| {
                let covered = read.covered.lock();
                if !writer.is(&read.reader) && covered.has_passed(key) && !covered.own.contains(key)
                {
                    found.push(Arc::clone(read));
                }
            });
        }
        found
    }
}

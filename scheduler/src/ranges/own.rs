//! The ranges that one transaction has read.
//!
//! From time to time the finished reads are cut down to what they passed, and *joined* with those
//! that they overlap or touch. So a write finds at most a few of a transaction's reads, however
//! often that transaction has scanned.

use std::fmt::Debug;
use std::mem;
use std::num::NonZeroU64;
use std::sync::Arc;

use super::{Covered, RangeRead, Ranges, ReadStage, Span, SpanMap};
use crate::Key;
use crate::precedence::Record;
use crate::tuning::{CROWD_OF_RANGES, RANGE_NODE_BYTES, UNJOINED_RANGES};

/// One transaction's registered reads. Until a read is withdrawn or released it is always in
/// `recent` or `joined`, even if the user's code panics, so that the release finds it.
pub(crate) struct OwnRanges<K> {
    /// The reads that have not been joined yet.
    recent: Vec<Arc<RangeRead<K>>>,
    /// How many of `recent` were unfinished at the last join. The next join waits until `recent`
    /// has doubled, so that many open cursors do not make the work quadratic.
    scanning: usize,
    /// The [number](RangeRead::number) of the last read to be registered.
    registered: u64,
    joined: SpanMap<K, Arc<RangeRead<K>>>,
}

impl<K> Default for OwnRanges<K> {
    fn default() -> Self {
        Self {
            recent: Vec::new(),
            scanning: 0,
            registered: 0,
            joined: SpanMap::default(),
        }
    }
}

impl<K: Key> OwnRanges<K> {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.recent.is_empty() && self.joined.len() == 0
    }

    /// The memory that the reads take, here and in the interval tree.
    pub(crate) fn bytes(&self) -> usize {
        let each = size_of::<RangeRead<K>>() + RANGE_NODE_BYTES;
        let joined = self.joined.len();
        // A map's nodes have room for eleven, and may be half empty.
        let map = joined.next_multiple_of(5) * 2 * (size_of::<Span<K>>() + size_of::<usize>());
        (self.recent.len() + joined) * each + map
    }

    /// Makes a read of `span`, and adds it both here and to `all`, where writes find it.
    pub(crate) fn register(
        &mut self,
        all: &Ranges<K>,
        reader: &Arc<Record>,
        span: Span<K>,
        covered: Covered<K>,
    ) -> Arc<RangeRead<K>> {
        if self.recent.len() >= 2 * self.scanning + UNJOINED_RANGES {
            self.join_done(all);
        }
        self.registered += 1;
        let read = RangeRead::new(reader, span, covered, NonZeroU64::new(self.registered));
        self.recent.push(Arc::clone(&read));
        all.replace(&[], Some(&read));
        read
    }

    /// Takes back the read that was registered last.
    pub(crate) fn withdraw_last(&mut self, all: &Ranges<K>) {
        all.replace(self.recent.pop().as_slice(), None);
    }

    /// True if a read other than `except` has passed `key`.
    pub(crate) fn has_passed(&self, key: &K, except: &Arc<RangeRead<K>>) -> bool {
        let mut others = self.recent.iter().filter(|read| !Arc::ptr_eq(read, except));
        others.any(|read| read.span.contains(key) && read.has_passed(&read.covered.lock(), key))
            || self.joined.contains(key)
    }

    fn reads(&self) -> impl Iterator<Item = &Arc<RangeRead<K>>> {
        self.recent.iter().chain(self.joined.values())
    }

    /// All that the reads have passed.
    pub(crate) fn passed(&self) -> SpanMap<K, ()> {
        let mut passed = SpanMap::default();
        let spans = self.reads().flat_map(|read| read.passed());
        (spans.filter(|span| !span.is_empty())).for_each(|span| passed.join(span));
        passed
    }

    /// Shows `visit` the first range, if any, into which another transaction has written.
    pub(crate) fn name_written_into(&self, visit: &mut dyn FnMut(&(dyn Debug + Sync))) {
        let found = self
            .reads()
            .find(|read| read.covered.lock().was_written_into);
        found.inspect(|read| visit(&read.span));
    }

    /// Cuts down and joins the finished reads, if `all` holds many ranges. This is called when a
    /// scan has ended, so that writes to keys that it never reached need not look at it.
    pub(crate) fn narrow_if_crowded(&mut self, all: &Ranges<K>) {
        if self.recent.len() > 2 * self.scanning && all.len() > CROWD_OF_RANGES {
            self.join_done(all);
        }
    }

    /// Like [`Self::narrow_if_crowded`], for a transaction that has committed. Its cursors can go
    /// no further, so all its reads count as finished.
    pub(crate) fn close(&mut self, all: &Ranges<K>) {
        (self.recent.iter()).for_each(|read| read.covered.lock().stage = ReadStage::Done);
        self.scanning = 0;
        self.narrow_if_crowded(all);
    }

    /// Replaces each finished read in `recent` by what it has passed, in `joined`.
    fn join_done(&mut self, all: &Ranges<K>) {
        for index in (0..self.recent.len()).rev() {
            let read = Arc::clone(&self.recent[index]);
            if read.covered.lock().stage != ReadStage::Done {
                continue;
            }
            for span in read.passed().into_iter().filter(|span| !span.is_empty()) {
                self.join(all, &read, span);
            }
            all.replace(&[read], None);
            self.recent.swap_remove(index);
        }
        self.scanning = self.recent.len();
    }

    /// Adds a `span` that `read` has passed to `joined`, as one read that also replaces those that
    /// it overlaps or touches.
    fn join(&mut self, all: &Ranges<K>, read: &Arc<RangeRead<K>>, mut span: Span<K>) {
        let (starts, parts): (Vec<_>, Vec<_>) = self.joined.widen(&mut span).into_iter().unzip();
        let covered = Covered {
            was_written_into: (parts.iter().chain([read]))
                .any(|part| part.covered.lock().was_written_into),
            ..Covered::all()
        };
        let whole = RangeRead::new(&read.reader, span.clone(), covered, None);
        // Hold the new read in `recent` until it is in `joined`, in case a comparison panics in
        // between.
        self.recent.push(Arc::clone(&whole));
        all.replace(&parts, Some(&whole));
        starts.iter().for_each(|start| self.joined.remove(start));
        self.joined.insert(span, whole);
        self.recent.pop();
    }

    /// Moves the reads out for a retained transaction to keep, and leaves the buffer for reuse.
    pub(crate) fn take(&mut self) -> Self {
        Self {
            registered: 0,
            recent: crate::buffers::take_exact(&mut self.recent),
            scanning: mem::take(&mut self.scanning),
            joined: mem::take(&mut self.joined),
        }
    }

    /// Unregisters all the reads.
    #[inline]
    pub(crate) fn release(&mut self, all: &Ranges<K>) {
        if !self.is_empty() {
            self.remove_each(all, |_| {});
        }
    }

    /// Like [`Self::release`], but calls `stamp` on each span that a read has passed, before it
    /// unregisters that read. If `stamp` panics, the read stays in `all`, so writes still find it.
    pub(crate) fn release_stamping(&mut self, all: &Ranges<K>, mut stamp: impl FnMut(Span<K>)) {
        self.remove_each(all, |read| {
            if read.covered.lock().stage != ReadStage::Waiting {
                (read.passed().into_iter().filter(|span| !span.is_empty())).for_each(&mut stamp);
            }
        });
    }

    #[inline(never)]
    fn remove_each(&mut self, all: &Ranges<K>, mut before: impl FnMut(&RangeRead<K>)) {
        self.scanning = 0;
        while let Some(read) = self.recent.pop().or_else(|| self.joined.pop()) {
            before(&read);
            all.replace(&[read], None);
        }
        crate::buffers::trim(&mut self.recent);
    }
}

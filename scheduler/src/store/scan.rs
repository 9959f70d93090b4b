//! Lazy range scans.

use std::collections::VecDeque;
use std::fmt;
use std::iter::FusedIterator;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use super::index::{Index, KeyCell};
use super::ordered::{self, End};
use super::{Front, access};
use crate::precedence::{Phase, Stamp};
use crate::ranges::{Covered, RangeRead, Span};
use crate::txn::{Txn, Workspace};
use crate::versions::{read_declared, snapshot_of};
use crate::{Error, Key, Value};

type Cursor<'t, K, V> = ordered::Cursor<'t, K, Arc<KeyCell<K, V>>>;

/// After `start` steps, a scan of a snapshot reads ahead as many entries as it has passed, up to
/// `end` at a time.
const READ_AHEAD: Range<usize> = if crate::MODELLED { 1..2 } else { 8..256 };

/// The entries of a range, from [`Transaction::scan`](super::Transaction::scan). It holds no latch
/// between entries, and ends after its first error.
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'t, K: Key, V: Value> {
    front: &'t Front<K, V>,
    workspace: &'t mut Workspace<Front<K, V>>,
    state: State<'t, K, V>,
}

struct State<'t, K: Key, V: Value> {
    span: Span<K>,
    /// The last entry passed from each end.
    cursors: [Option<Cursor<'t, K, V>>; 2],
    /// Registered at the first step, unless the transaction reads a snapshot.
    read: Option<Arc<RangeRead<K>>>,
    snapshot: Option<Stamp>,
    /// Steps taken from the front.
    steps: usize,
    /// Entries that were read ahead, and that `span` has been moved past.
    ahead: VecDeque<(K, V)>,
    /// Whether `span` has no more.
    finished: bool,
}

impl<'t, K: Key, V: Value> Scan<'t, K, V> {
    pub(super) fn new(txn: &'t mut Txn<Front<K, V>>, range: &impl RangeBounds<K>) -> Self {
        let (front, workspace) = txn.parts();
        if workspace.record.phase() == Phase::ReadOnly {
            // A snapshot needs no range.
            front.core.try_detach(&workspace.record);
        }
        let span = Span::of(range);
        front.data.prepare_to_scan();
        let state = State {
            finished: span.is_empty(),
            span,
            cursors: [None, None],
            read: None,
            snapshot: None,
            steps: 0,
            ahead: VecDeque::new(),
        };
        Self {
            front,
            workspace,
            state,
        }
    }

    #[inline]
    fn next_from(&mut self, end: End) -> Option<Result<(K, V), Error>> {
        let Self {
            front,
            workspace,
            state,
        } = self;
        if state.finished {
            return None;
        }
        let next = workspace.step(front, |workspace| {
            while let Some(cursor) = state.advance(front, workspace, end) {
                let value = state.value(front, workspace, cursor.value());
                let cursor = state.cursors[end as usize].insert(cursor);
                if let Some(value) = value? {
                    return Ok(Some((cursor.key().clone(), value)));
                }
            }
            Ok(None)
        });
        state.finished = !matches!(next, Ok(Some(_)));
        next.transpose()
    }
}

impl<'t, K: Key, V: Value> State<'t, K, V> {
    /// Reads the next stretch of a snapshot in one pass. Reading one has no effect on anybody.
    fn read_ahead(&mut self, index: &Index<K, V>, snapshot: Stamp) {
        let mut left = self.steps.min(READ_AHEAD.end);
        let mut entries = Vec::with_capacity(left);
        let mut resume_at = None;
        let passed = self.cursors[End::Front as usize].as_ref();
        let lower = passed.map_or(self.span.lower.as_ref(), |last| Bound::Excluded(last.key()));
        index.ordered.walk(lower, |key, cell| {
            if !self.span.reaches(key) {
                return false;
            }
            if left == 0 {
                resume_at = Some(key.clone());
                return false;
            }
            left -= 1;
            let value = cell.chain.read_as_of(snapshot, Option::clone);
            if let Some(value) = value {
                entries.push((key.clone(), value));
            }
            true
        });
        self.ahead = entries.into();
        self.cursors[End::Front as usize] = None;
        match resume_at {
            Some(key) => self.span.lower = Bound::Included(key),
            None => self.finished = true,
        }
    }

    /// Finds the next cell from `end`, and records the stretch up to it as read.
    #[inline]
    fn advance(
        &mut self,
        front: &'t Front<K, V>,
        workspace: &mut Workspace<Front<K, V>>,
        end: End,
    ) -> Option<Cursor<'t, K, V>> {
        let index = &front.data;
        if snapshot_of(&workspace.record, &mut self.snapshot).is_some() {
            return self.neighbour(index, end);
        }
        let footprint = &mut workspace.footprint;
        if self.read.is_none() {
            let (reader, span) = (&workspace.record, self.span.clone());
            self.read =
                Some((index.ranges).register(reader, span, Covered::NOTHING, &mut footprint.scans));
        }
        let mut covered = self.read.as_ref()?.covered.lock();
        let Some(next) = self.neighbour(index, end) else {
            covered.all = true;
            return None;
        };
        let key = next.key();
        let position = footprint.accesses.find(next.value());
        if position.is_some_and(|position| footprint.accesses.staged(position).is_some()) {
            covered.own.insert(key.clone());
        }
        match end {
            End::Front => covered.front = Some(key.clone()),
            End::Back => covered.back = Some(key.clone()),
        }
        Some(next)
    }

    /// The cell after the last one passed from `end`, unless the span or the other end comes first.
    #[inline]
    fn neighbour(&self, index: &'t Index<K, V>, end: End) -> Option<Cursor<'t, K, V>> {
        let (lower, upper) = self.span.bounds();
        let [front, back] = &self.cursors;
        match end {
            End::Front => (front.as_ref())
                .map_or_else(|| index.ordered.seek(lower, end), |last| last.step(end))
                .filter(|next| match back {
                    Some(back) => next.key() < back.key(),
                    None => self.span.reaches(next.key()),
                }),
            End::Back => (back.as_ref())
                .map_or_else(|| index.ordered.seek(upper, end), |last| last.step(end))
                .filter(|next| match front {
                    Some(front) => next.key() > front.key(),
                    None => self.span.starts_by(next.key()),
                }),
        }
    }

    #[inline]
    fn value(
        &mut self,
        front: &Front<K, V>,
        workspace: &mut Workspace<Front<K, V>>,
        cell: &Arc<KeyCell<K, V>>,
    ) -> Result<Option<V>, Error> {
        let in_graph = |workspace: &mut _| access::get_scanned(front, workspace, cell);
        let in_snapshot = |snapshot| cell.chain.read_as_of(snapshot, Option::clone);
        read_declared(front, workspace, &mut self.snapshot, in_graph, in_snapshot)
    }
}

impl<K: Key, V: Value> Iterator for Scan<'_, K, V> {
    type Item = Result<(K, V), Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let state = &mut self.state;
        state.steps += 1;
        while state.ahead.is_empty() {
            match state.snapshot {
                _ if state.finished => return None,
                Some(snapshot)
                    if state.steps > READ_AHEAD.start
                        && state.cursors[End::Back as usize].is_none() =>
                {
                    state.read_ahead(&self.front.data, snapshot);
                }
                _ => return self.next_from(End::Front),
            }
        }
        state.ahead.pop_front().map(Ok)
    }
}

impl<K: Key, V: Value> DoubleEndedIterator for Scan<'_, K, V> {
    #[inline]
    fn next_back(&mut self) -> Option<Self::Item> {
        (self.next_from(End::Back)).or_else(|| self.state.ahead.pop_back().map(Ok))
    }
}

impl<K: Key, V: Value> FusedIterator for Scan<'_, K, V> {}

impl<K: Key, V: Value> Drop for Scan<'_, K, V> {
    fn drop(&mut self) {
        // Narrowing is optional, and runs the user's code, which must not panic during a panic.
        if self.state.read.is_some() && !std::thread::panicking() {
            let owned = &mut self.workspace.footprint.scans;
            self.front.data.ranges.narrow_last(owned);
        }
    }
}

impl<K: Key, V: Value> fmt::Debug for Scan<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scan")
            .field(&self.state.span.bounds())
            .finish()
    }
}

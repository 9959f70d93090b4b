//! Spans that neither overlap nor touch, each with a value.

use std::collections::BTreeMap;

use super::{Cut, Direction, Span};

/// Maps the start of each span to its end and its value.
pub(crate) struct SpanMap<K, T>(BTreeMap<Cut<K>, (Cut<K>, T)>);

impl<K, T> Default for SpanMap<K, T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<K: Ord + Clone, T> SpanMap<K, T> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn contains(&self, key: &K) -> bool {
        let below = Cut::past(key, Direction::Backward);
        (self.0.range(..=&below).next_back()).is_some_and(|(_, (end, _))| *end > below)
    }

    /// If `cut` is inside one of the spans or at its edge, returns that span's far end in
    /// `direction`. Otherwise returns `cut`.
    #[inline]
    pub(crate) fn skip<'a>(&'a self, cut: &'a Cut<K>, direction: Direction) -> &'a Cut<K> {
        match (self.0.range(..=cut).next_back(), direction) {
            (Some((_, (end, _))), Direction::Forward) if end >= cut => end,
            (Some((start, (end, _))), Direction::Backward) if end >= cut => start,
            _ => cut,
        }
    }

    /// Widens `span` to include the spans that overlap or touch it, and returns their starts and
    /// values. The map is not changed.
    pub(super) fn widen(&self, span: &mut Span<K>) -> Vec<(Cut<K>, T)>
    where
        T: Clone,
    {
        let (mut wide, mut touching) = (span.clone(), Vec::new());
        let earlier = self.0.range(..=&span.end).rev();
        for (start, (end, value)) in earlier.take_while(|(_, (end, _))| *end >= span.start) {
            if *start < wide.start {
                wide.start = start.clone();
            }
            if *end > wide.end {
                wide.end = end.clone();
            }
            touching.push((start.clone(), value.clone()));
        }
        *span = wide;
        touching
    }

    pub(super) fn remove(&mut self, start: &Cut<K>) {
        self.0.remove(start);
    }

    /// Adds a span that touches no other.
    pub(super) fn insert(&mut self, span: Span<K>, value: T) {
        self.0.insert(span.start, (span.end, value));
    }

    /// The spans in order, with their values.
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Span<K>, &T)> {
        self.0.iter().map(|(start, (end, value))| {
            let (start, end) = (start.clone(), end.clone());
            (Span { start, end }, value)
        })
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &T> {
        self.0.values().map(|(_, value)| value)
    }

    /// Takes out the last span, and returns its value.
    pub(crate) fn pop(&mut self) -> Option<T> {
        self.0.pop_last().map(|(_, (_, value))| value)
    }
}

impl<K: Ord + Clone> SpanMap<K, ()> {
    /// Adds a span, and joins it with those that it overlaps or touches.
    pub(crate) fn join(&mut self, mut span: Span<K>) {
        for (start, ()) in self.widen(&mut span) {
            self.remove(&start);
        }
        self.insert(span, ());
    }
}

//! Reading rows through an index.
//!
//! A walk merges the committed entries with the transaction's [own](super::overlay). It scans the
//! committed ones only as far as the next own entry, so it never passes one that it does not
//! return.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::ops::RangeBounds;
use std::sync::Arc;

use super::definition::{Entries, Secondary};
use super::overlay::{Among, OwnEntries, Place};
use crate::mvcc::Mvcc;
use crate::ranges::{Cut, Direction, Side, Span};
use crate::store::lookup::Borrowed;
use crate::store::view::View;
use crate::store::walk::Walk;
use crate::txn::Txn;
use crate::{Error, Key, Value};

/// The entries strictly between two places. `None` is no limit.
struct Between<I, K> {
    lower: Option<Place<I, K>>,
    upper: Option<Place<I, K>>,
}

/// A lower and an upper limit, neither of which is included.
type Limits<'a, I, K> = (Bound<&'a Place<I, K>>, Bound<&'a Place<I, K>>);

/// A scan of the committed entries, as far as one own entry or the end.
struct Stretch<I: Key, K: Key> {
    direction: Direction,
    up_to: Option<Place<I, K>>,
    walk: EntryWalk<I, K>,
}

enum EntryWalk<I: Key, K: Key> {
    Pairs(Walk<(I, K), ()>),
    Unique(Walk<I, K>),
}

/// The state of a scan or a cursor through an index.
pub(crate) struct IndexWalk<K: Key, V: Value, I: Key> {
    index: Arc<Secondary<K, V, I>>,
    /// What it has yet to pass.
    rest: Between<I, K>,
    stretch: Option<Stretch<I, K>>,
    /// True after the end of the range, or an error.
    is_finished: bool,
}

impl<I: Key, K: Key> Between<I, K> {
    fn of(range: &impl RangeBounds<I>) -> Self {
        let place = |bound: Bound<&I>, if_included, if_excluded| match bound {
            Included(index_key) => Some((index_key.clone(), if_included)),
            Excluded(index_key) => Some((index_key.clone(), if_excluded)),
            Unbounded => None,
        };
        Self {
            lower: place(range.start_bound(), Among::Below, Among::Above),
            upper: place(range.end_bound(), Among::Above, Among::Below),
        }
    }

    /// The limit at which a walk in `direction` comes in.
    fn entry_mut(&mut self, direction: Direction) -> &mut Option<Place<I, K>> {
        match direction {
            Direction::Forward => &mut self.lower,
            Direction::Backward => &mut self.upper,
        }
    }

    fn entry_cut(&self, direction: Direction) -> Cut<Place<I, K>> {
        let (limit, unbounded) = match direction {
            Direction::Forward => (&self.lower, Cut::First),
            Direction::Backward => (&self.upper, Cut::Last),
        };
        (limit.as_ref()).map_or(unbounded, |place| Cut::past(place, direction))
    }

    /// If a walk in `direction` comes in at one of the [gaps](OwnEntries::gaps), its last entry.
    fn end_of_gap(&self, own: &OwnEntries<I, K>, direction: Direction) -> Option<Place<I, K>> {
        let entry = (own.gaps.len() > 0).then(|| self.entry_cut(direction))?;
        match own.gaps.skip(&entry, direction) {
            Cut::At(place, side) if *side == Side::past(direction) => Some(place.clone()),
            _ => None,
        }
    }

    /// The limits, with the far one in `direction` drawn in to `up_to` if that is given.
    fn limits<'a>(
        &'a self,
        direction: Direction,
        up_to: Option<&'a Place<I, K>>,
    ) -> Limits<'a, I, K> {
        let (lower, upper) = match direction {
            Direction::Forward => (self.lower.as_ref(), up_to.or(self.upper.as_ref())),
            Direction::Backward => (up_to.or(self.lower.as_ref()), self.upper.as_ref()),
        };
        (
            lower.map_or(Unbounded, Excluded),
            upper.map_or(Unbounded, Excluded),
        )
    }

    fn is_empty(&self) -> bool {
        (self.lower.as_ref().zip(self.upper.as_ref())).is_some_and(|(lower, upper)| lower >= upper)
    }
}

impl<I: Key, K: Key> EntryWalk<I, K> {
    /// A walk over the committed entries between two `limits`. For a unique index it also takes in
    /// the entry of a limit's own index key, which may lie on either side of that limit.
    fn new(txn: &mut Txn<Mvcc>, entries: &Entries<I, K>, limits: Limits<'_, I, K>) -> Self {
        /// `cut` is given a limit, its side that faces into the span, and its other side.
        fn span<P, E>(
            (lower, upper): (Bound<P>, Bound<P>),
            cut: impl Fn(P, Side, Side) -> Cut<E>,
        ) -> Span<E> {
            let cut = |limit, inward, outward, unbounded| match limit {
                Included(place) | Excluded(place) => cut(place, inward, outward),
                Unbounded => unbounded,
            };
            Span {
                start: cut(lower, Side::Above, Side::Below, Cut::First),
                end: cut(upper, Side::Below, Side::Above, Cut::Last),
            }
        }
        match *entries {
            Entries::Pairs(table) => {
                let span = span(limits, |(index_key, among), inward, _| {
                    let around = |side| Cut::Around(Arc::new((index_key.clone(),)), side);
                    match among {
                        Among::Below => around(Side::Below),
                        Among::Row(key) => Cut::At((index_key.clone(), key.clone()), inward),
                        Among::Above => around(Side::Above),
                    }
                });
                Self::Pairs(Walk::new(txn, table, span))
            }
            Entries::Unique(table) => {
                let span = span(limits, |(index_key, among), _, outward| {
                    let side = match among {
                        Among::Below => Side::Below,
                        Among::Row(_) => outward,
                        Among::Above => Side::Above,
                    };
                    Cut::At(index_key.clone(), side)
                });
                Self::Unique(Walk::new(txn, table, span))
            }
        }
    }

    fn next(
        &mut self,
        txn: &mut Txn<Mvcc>,
        direction: Direction,
    ) -> Result<Option<Place<I, K>>, Error> {
        let place = |index_key: &I, key: &K| (index_key.clone(), Among::Row(key.clone()));
        match self {
            Self::Pairs(walk) => walk.next(txn, direction, |pair, ()| place(&pair.0, &pair.1)),
            Self::Unique(walk) => walk.next(txn, direction, place),
        }
        .transpose()
    }
}

impl<K: Key, V: Value, I: Key> IndexWalk<K, V, I> {
    pub(crate) fn new(index: Arc<Secondary<K, V, I>>, range: &impl RangeBounds<I>) -> Self {
        Self {
            index,
            rest: Between::of(range),
            stretch: None,
            is_finished: false,
        }
    }

    /// Steps to the next row in `direction`, and returns its key and what `copy` makes of its
    /// value. Returns `None` at the end of the range, and after the first error.
    pub(crate) fn next<T>(
        &mut self,
        mut view: View<'_>,
        direction: Direction,
        copy: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<(K, T)>, Error> {
        while !self.is_finished {
            let key = self.next_key(&mut view, direction);
            self.is_finished = !matches!(key, Ok(Some(_)));
            let Some(key) = key? else { break };
            // An entry has no row only if the user's function is not deterministic.
            let row = view.reborrow().read(self.index.rows, Borrowed(&key), copy);
            if let Some(value) = row.inspect_err(|_| self.is_finished = true)? {
                return Ok(Some((key, value)));
            }
        }
        Ok(None)
    }

    fn next_key(&mut self, view: &mut View<'_>, direction: Direction) -> Result<Option<K>, Error> {
        self.index.update_own(view)?;
        if self.rest.is_empty() {
            return Ok(None);
        }
        let own = self.index.own(view.txn);
        let next_own = own.as_ref().and_then(|own| {
            let mut inside = own.entries.range(self.rest.limits(direction, None));
            match direction {
                Direction::Forward => inside.next().cloned(),
                Direction::Backward => inside.next_back().cloned(),
            }
        });
        let committed = match own.is_some_and(|own| own.covers_all) {
            true => None,
            false => self.next_committed(view.txn, direction, &next_own)?,
        };
        let Some(entry @ (_, Among::Row(_))) = committed.or(next_own) else {
            return Ok(None);
        };
        Ok(row_of(self.rest.entry_mut(direction).insert(entry)).cloned())
    }

    /// The next committed entry that counts, if there is one before `up_to`.
    fn next_committed(
        &mut self,
        txn: &mut Txn<Mvcc>,
        direction: Direction,
        up_to: &Option<Place<I, K>>,
    ) -> Result<Option<Place<I, K>>, Error> {
        if (self.stretch.as_ref()).is_some_and(|it| (it.direction, &it.up_to) != (direction, up_to))
        {
            self.finish(txn);
        }
        if self.stretch.is_none() {
            let gap_end =
                (self.index.own(txn)).and_then(|own| self.rest.end_of_gap(own, direction));
            let mut limits = self.rest.limits(direction, up_to.as_ref());
            match (&gap_end, direction) {
                (Some(end), Direction::Forward) => limits.0 = Excluded(end),
                (Some(end), Direction::Backward) => limits.1 = Excluded(end),
                (None, _) => {}
            }
            self.stretch = Some(Stretch {
                direction,
                up_to: up_to.clone(),
                walk: EntryWalk::new(txn, &self.index.entries, limits),
            });
        }
        let limits = self.rest.limits(direction, up_to.as_ref());
        while let Some(stretch) = &mut self.stretch
            && let Some(entry) = stretch.walk.next(txn, direction)?
        {
            match self.index.own(txn) {
                _ if !RangeBounds::<Place<I, K>>::contains(&limits, &entry) => {}
                Some(own) if row_of(&entry).is_some_and(|key| own.covers(key)) => {
                    let (from, to) = (self.rest.entry_cut(direction), Cut::past(&entry, direction));
                    own.gaps.join(Span::along(direction, from, to));
                }
                _ => return Ok(Some(entry)),
            }
        }
        Ok(None)
    }

    /// Ends the scan of the committed entries, if one is under way.
    pub(crate) fn finish(&mut self, txn: &mut Txn<Mvcc>) {
        match self.stretch.take().map(|stretch| stretch.walk).as_mut() {
            Some(EntryWalk::Pairs(walk)) => walk.finish(txn),
            Some(EntryWalk::Unique(walk)) => walk.finish(txn),
            None => {}
        }
    }
}

fn row_of<I, K>((_, among): &Place<I, K>) -> Option<&K> {
    match among {
        Among::Row(key) => Some(key),
        Among::Below | Among::Above => None,
    }
}

impl<K: Key, V: Value, I: Key> Secondary<K, V, I> {
    pub(crate) fn is_unique(&self) -> bool {
        matches!(self.entries, Entries::Unique(_))
    }

    /// The first row that has `index_key`.
    pub(crate) fn get<Q>(
        self: &Arc<Self>,
        mut view: View<'_>,
        index_key: &Q,
    ) -> Result<Option<(K, V)>, Error>
    where
        I: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<I>> + ?Sized,
    {
        let Entries::Unique(owners) = self.entries else {
            let index_key = index_key.to_owned().into();
            let mut walk = IndexWalk::new(Arc::clone(self), &(&index_key..=&index_key));
            let row = walk.next(view.reborrow(), Direction::Forward, V::clone);
            walk.finish(view.txn);
            return row;
        };
        // A unique index is read by its key, so that it need not keep its entries in order.
        self.update_own(&mut view)?;
        let mut key = view
            .reborrow()
            .read(owners, Borrowed(index_key), K::clone)?;
        if let Some(own) = self.own(view.txn) {
            let below = (index_key.to_owned().into(), Among::Below);
            let first = own
                .entries
                .range(&below..)
                .next()
                .filter(|entry| entry.0 == below.0);
            let committed = key.filter(|key| !own.covers(key));
            key = committed
                .into_iter()
                .chain(first.and_then(row_of).cloned())
                .min();
        }
        let Some(key) = key else { return Ok(None) };
        let value = view.read(self.rows, Borrowed(&key), V::clone)?;
        Ok(value.map(|value| (key, value)))
    }
}

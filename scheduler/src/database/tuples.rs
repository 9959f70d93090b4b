//! Scans by the leading parts of keys that are tuples.

use std::ops::RangeBounds;

use super::{Cursor, Reader, Scan, Table};
use crate::ranges::Span;
use crate::{Key, Value};

/// A key that is a pair or a triple. `K::First` is the type of its first part. This trait is
/// sealed.
pub trait Tuple: Key + sealed::Tuple {}

impl<A: Key, B: Key> Tuple for (A, B) {}

impl<A: Key, B: Key, C: Key> Tuple for (A, B, C) {}

mod sealed {
    use super::{Key, RangeBounds, Span};

    pub trait Tuple: Sized {
        /// The type of the first part.
        type First: Key;

        #[doc(hidden)]
        fn with_first_in(range: &impl RangeBounds<Self::First>) -> Keys<Self>;
    }

    #[derive(Debug)]
    pub struct Keys<K>(pub(super) Span<K>);

    impl<A: Key, B: Key> Tuple for (A, B) {
        type First = A;

        fn with_first_in(range: &impl RangeBounds<A>) -> Keys<Self> {
            Keys(Span::of_prefixes(range, |first| (first.clone(),)))
        }
    }

    impl<A: Key, B: Key, C: Key> Tuple for (A, B, C) {
        type First = A;

        fn with_first_in(range: &impl RangeBounds<A>) -> Keys<Self> {
            Keys(Span::of_prefixes(range, |first| (first.clone(),)))
        }
    }
}

/// # Keys that are pairs or triples
impl<K: Tuple, V: Value> Table<K, V> {
    /// [`scan`](Self::scan) over the keys whose first part is in `range`, whatever the rest.
    /// For a `String` part, write the range as `Bounds::of("a"..="a")`: see
    /// [`Bounds`](crate::Bounds).
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let tags = db.table::<(u64, &str), ()>("tags")?;
    /// let txn = &mut db.begin();
    /// [(6, "old"), (7, "hot"), (7, "new")].into_iter().try_for_each(|key| tags.put(txn, key, ()))?;
    /// assert_eq!(tags.scan_by_first(txn, 7..=7).try_count()?, 2);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn scan_by_first<'t>(
        &self,
        txn: &'t mut (impl Reader + ?Sized),
        range: impl RangeBounds<K::First>,
    ) -> Scan<'t, K, V> {
        self.scan_between(txn.reading(), K::with_first_in(&range).0)
    }

    /// [`cursor`](Self::cursor) over the same keys.
    pub fn cursor_by_first(
        &self,
        txn: &mut (impl Reader + ?Sized),
        range: impl RangeBounds<K::First>,
    ) -> Cursor<K, V> {
        self.cursor_between(txn.reading(), K::with_first_in(&range).0)
    }
}

/// # Keys that are triples
impl<A: Key, B: Key, C: Key, V: Value> Table<(A, B, C), V> {
    /// [`scan`](Self::scan) over the keys whose first two parts are in `range`, whatever their
    /// third.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let db = sgt::Database::new();
    /// let seats = db.table::<(&str, char, u8), ()>("seats")?;
    /// let txn = &mut db.begin();
    /// for seat in [("stalls", 'A', 1), ("stalls", 'B', 1), ("stalls", 'B', 2), ("circle", 'B', 1)] {
    ///     seats.put(txn, seat, ())?;
    /// }
    /// assert_eq!(seats.scan_by_first(txn, "stalls"..="stalls").try_count()?, 3);
    /// let row = ("stalls", 'B');
    /// assert_eq!(seats.scan_by_first_two(txn, row..=row).try_count()?, 2);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    pub fn scan_by_first_two<'t>(
        &self,
        txn: &'t mut (impl Reader + ?Sized),
        range: impl RangeBounds<(A, B)>,
    ) -> Scan<'t, (A, B, C), V> {
        self.scan_between(txn.reading(), Span::of_prefixes(&range, <(A, B)>::clone))
    }

    /// [`cursor`](Self::cursor) over the same keys.
    pub fn cursor_by_first_two(
        &self,
        txn: &mut (impl Reader + ?Sized),
        range: impl RangeBounds<(A, B)>,
    ) -> Cursor<(A, B, C), V> {
        self.cursor_between(txn.reading(), Span::of_prefixes(&range, <(A, B)>::clone))
    }
}

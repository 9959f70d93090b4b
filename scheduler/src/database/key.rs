//! A key of any table, as the one store beneath them all holds it.

use std::any::{TypeId, type_name};
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;
use std::ops::{Bound, RangeBounds};
use std::sync::{Arc, OnceLock};

use crate::precedence::CoreId;
use crate::raw::AnyValue;
use crate::store::{Lookup, has_one_spelling};
use crate::{Key, Value};

pub(super) type Weigher = Box<dyn Fn(&TableKey, &AnyValue) -> usize + Send + Sync>;

/// What a table's keys share. Its address tells it from other tables. It is aligned so that counting
/// references to it leaves its fields in the cache.
#[repr(align(128))]
pub(super) struct TableInfo {
    pub(super) name: Arc<str>,
    pub(super) database: CoreId,
    pub(super) type_names: &'static str,
    pub(super) weigher: OnceLock<Weigher>,
    types: TypeId,
    has_one_spelling: bool,
    compare: Compare,
    hash: fn(&AnyValue, &mut dyn Hasher),
    debug: fn(&AnyValue, &mut fmt::Formatter<'_>) -> fmt::Result,
}

/// Stands for a key, to bound a scan. It lies on one `side` of all keys, or of all pairs that start with `first`.
#[derive(Clone)]
struct End {
    first: Option<First>,
    side: Ordering,
}

#[derive(Clone)]
struct First {
    value: AnyValue,
    with_first: Compare,
    with_pair: Compare,
}

type Compare = fn(&AnyValue, &AnyValue) -> Ordering;

impl End {
    fn compare(&self, other: &AnyValue) -> Ordering {
        let Some(other) = other.get::<Self>() else {
            let by_first =
                (self.first.as_ref()).map(|first| (first.with_pair)(&first.value, other));
            return by_first.unwrap_or(Ordering::Equal).then(self.side);
        };
        match (&self.first, &other.first) {
            (Some(a), Some(b)) => {
                (a.with_first)(&a.value, &b.value).then(self.side.cmp(&other.side))
            }
            (None, Some(_)) => self.side,
            (Some(_), None) => other.side.reverse(),
            (None, None) => self.side.cmp(&other.side),
        }
    }
}

pub(super) type TableBounds = (Bound<TableKey>, Bound<TableKey>);

impl TableInfo {
    pub(super) fn new<K: Key, V: Value>(name: &str, database: CoreId) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            database,
            type_names: type_name::<(K, V)>(),
            weigher: OnceLock::new(),
            types: TypeId::of::<(K, V)>(),
            has_one_spelling: has_one_spelling::<K>(),
            compare: |a, b| match a.get::<K>().zip(b.get::<K>()) {
                Some((a, b)) => a.cmp(b),
                None => match a.get::<End>() {
                    Some(end) => end.compare(b),
                    None => typed::<End>(b).compare(a).reverse(),
                },
            },
            hash: |key, mut state| {
                key.get::<K>()
                    .into_iter()
                    .for_each(|key| key.hash(&mut state))
            },
            debug: |key, f| key.get::<K>().map_or(Ok(()), |key| fmt::Debug::fmt(key, f)),
        })
    }

    pub(super) fn has_types<K: Key, V: Value>(&self) -> bool {
        self.types == TypeId::of::<(K, V)>()
    }

    /// The store's keys for a range of this table's.
    pub(super) fn bounds<K: Key>(self: &Arc<Self>, range: &impl RangeBounds<K>) -> TableBounds {
        let bound = |bound: Bound<&K>, side| match bound {
            Bound::Unbounded => self.end(None, side),
            bound => bound.map(|key| TableKey::new(self, key.clone())),
        };
        (
            bound(range.start_bound(), Ordering::Less),
            bound(range.end_bound(), Ordering::Greater),
        )
    }

    /// The same for the pairs whose first part is in `range`.
    pub(super) fn bounds_by_first<A: Key, B: Key>(
        self: &Arc<Self>,
        range: &impl RangeBounds<A>,
    ) -> TableBounds {
        let first = |value: &A| First {
            value: AnyValue::new(value.clone()),
            with_first: |a, b| typed::<A>(a).cmp(typed(b)),
            with_pair: |a, b| typed::<A>(a).cmp(&typed::<(A, B)>(b).0),
        };
        let bound = |bound, outside: Ordering| match bound {
            Bound::Unbounded => self.end(None, outside),
            Bound::Included(value) => self.end(Some(first(value)), outside),
            Bound::Excluded(value) => self.end(Some(first(value)), outside.reverse()),
        };
        (
            bound(range.start_bound(), Ordering::Less),
            bound(range.end_bound(), Ordering::Greater),
        )
    }

    fn end(self: &Arc<Self>, first: Option<First>, side: Ordering) -> Bound<TableKey> {
        Bound::Excluded(TableKey::new(self, End { first, side }))
    }
}

/// Ordered by table, and then as that table's keys are. Prints as `users[7]`.
pub(crate) struct TableKey {
    pub(super) table: Arc<TableInfo>,
    pub(super) key: AnyValue,
}

/// A key or value of a table whose types have been checked.
#[inline(always)]
pub(super) fn typed<T: 'static>(value: &AnyValue) -> &T {
    value
        .get()
        .expect("a table has one type of key and one of value")
}

#[inline(always)]
pub(super) fn copy<T: Value>(value: &AnyValue) -> T {
    typed::<T>(value).clone()
}

impl TableKey {
    fn new(table: &Arc<TableInfo>, key: impl Value) -> Self {
        let (table, key) = (Arc::clone(table), AnyValue::new(key));
        Self { table, key }
    }

    /// What it and `value` own outside their cell.
    pub(super) fn weigh(&self, value: &AnyValue) -> usize {
        let owned = (self.table.weigher.get()).map_or(0, |weigh| weigh(self, value));
        owned.saturating_add(self.key.boxed_bytes() + value.boxed_bytes())
    }
}

impl Clone for TableKey {
    fn clone(&self) -> Self {
        let (table, key) = (Arc::clone(&self.table), self.key.clone());
        Self { table, key }
    }

    /// A scan does this for each row, and so leaves alone the count that all threads share.
    fn clone_from(&mut self, source: &Self) {
        self.key = source.key.clone();
        if !Arc::ptr_eq(&self.table, &source.table) {
            self.table = Arc::clone(&source.table);
        }
    }
}

impl Ord for TableKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let by_table = Arc::as_ptr(&self.table).cmp(&Arc::as_ptr(&other.table));
        by_table.then_with(|| (self.table.compare)(&self.key, &other.key))
    }
}

impl PartialOrd for TableKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for TableKey {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for TableKey {}

impl Hash for TableKey {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(Arc::as_ptr(&self.table).addr());
        (self.table.hash)(&self.key, state);
    }
}

impl fmt::Debug for TableKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[", self.table.name.escape_debug())?;
        (self.table.debug)(&self.key, f)?;
        f.write_str("]")
    }
}

/// Finds a key of one table by `L`, with no call through a pointer.
pub(super) struct InTable<'t, K, L> {
    table: &'t Arc<TableInfo>,
    key: L,
    of: PhantomData<fn() -> K>,
}

impl<'t, K, L> InTable<'t, K, L> {
    #[inline(always)]
    pub(super) fn new(table: &'t Arc<TableInfo>, key: L) -> Self {
        let of = PhantomData;
        Self { table, key, of }
    }
}

impl<K, L: Copy> Clone for InTable<'_, K, L> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, L: Copy> Copy for InTable<'_, K, L> {}

impl<K, L: Hash> Hash for InTable<'_, K, L> {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_usize(Arc::as_ptr(self.table).addr());
        self.key.hash(state);
    }
}

impl<K: Key, L: Lookup<K>> Lookup<TableKey> for InTable<'_, K, L> {
    #[inline(always)]
    fn is(&self, TableKey { table, key }: &TableKey) -> bool {
        Arc::ptr_eq(self.table, table) && self.key.is(typed(key))
    }

    fn into_key(self) -> TableKey {
        TableKey::new(self.table, self.key.into_key())
    }

    #[inline(always)]
    fn has_one_spelling(&self) -> bool {
        self.table.has_one_spelling
    }
}

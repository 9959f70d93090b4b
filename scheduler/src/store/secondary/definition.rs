//! One index, and the writes to its entries that follow from a commit.

use std::any::Any;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::mvcc::{Check, Follower, Merge, Part, Replacement, TableId};
use crate::store::key_cell::Rows;
use crate::store::lookup::Owned;
use crate::store::row::Row;
use crate::store::rows_txn::RowsOf;
use crate::sync::atomic::AtomicBool;
use crate::{Key, Value};

/// The index keys of one row, in order, and each once.
pub(super) type IndexKeys<I> = SmallVec<[I; 2]>;

/// The user's function from a row to its index keys.
pub(super) trait KeysOf<K, V, I>: Any + Send + Sync {
    fn list(&self, key: &K, value: &V) -> IndexKeys<I>;

    /// True if two rows have the same index keys in the same order.
    fn are_alike(&self, a: (&K, &V), b: (&K, &V)) -> bool;
}

impl<K, V, I: Ord, R, F> KeysOf<K, V, I> for F
where
    R: IntoIterator<Item = I>,
    F: Fn(&K, &V) -> R + Send + Sync + 'static,
{
    fn list(&self, key: &K, value: &V) -> IndexKeys<I> {
        let mut keys = IndexKeys::from_iter(self(key, value));
        keys.sort_unstable();
        keys.dedup();
        keys
    }

    fn are_alike(&self, a: (&K, &V), b: (&K, &V)) -> bool {
        self(a.0, a.1).into_iter().eq(self(b.0, b.1))
    }
}

/// The table of an index's entries.
pub(super) enum Entries<I, K> {
    /// A row for each index key and each row that has it.
    Pairs(RowsOf<(I, K), ()>),
    /// A row for each index key, whose value is the key of the one row that has it.
    Unique(RowsOf<I, K>),
}

/// An index with keys `I` on a table with keys `K` and values `V`.
pub(crate) struct Secondary<K, V, I> {
    pub(crate) name: Arc<str>,
    pub(super) rows: RowsOf<K, V>,
    pub(super) entries: Entries<I, K>,
    pub(super) keys_of: Box<dyn KeysOf<K, V, I>>,
    /// Its one row turns true with the [build](super::build)'s last commit. A transaction that
    /// reads it as anything else is ordered before that, and cannot use the entries.
    pub(super) is_built: RowsOf<(), bool>,
    /// True once no transaction can be ordered before that commit.
    pub(super) is_built_for_all: AtomicBool,
}

impl<I, K> Entries<I, K> {
    pub(super) fn table(&self) -> TableId {
        match self {
            Self::Pairs(table) => table.id(),
            Self::Unique(table) => table.id(),
        }
    }
}

/// Whether a commit takes an entry out or puts it in.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Edit {
    Remove,
    Add,
}

impl<K: Key, V: Value, I: Key> Secondary<K, V, I> {
    /// Shows `edit` each entry that `writes` remove, and then each that they add. That order lets
    /// two rows swap unique keys.
    fn for_each_edit(
        &self,
        writes: &[Replacement<'_, Rows<K, V>>],
        mut edit: impl FnMut(Edit, I, &K),
    ) {
        let keys_of = |(key, value)| (key, self.keys_of.list(key, value));
        let mut added = SmallVec::<[(I, &K); 2]>::new();
        for write in writes {
            let (old, new) = (write.old_row().map(keys_of), write.new_row().map(keys_of));
            // An entry has its row's key, so a row that gets another spelling keeps none.
            let stays = |index_key: &I, in_other: &Option<(_, IndexKeys<I>)>| {
                let has_it = |(_, keys): &(_, IndexKeys<I>)| keys.binary_search(index_key).is_ok();
                !write.is_reinsert() && in_other.as_ref().is_some_and(has_it)
            };
            if let Some((key, keys)) = &old {
                let gone = keys.iter().filter(|index_key| !stays(index_key, &new));
                gone.for_each(|index_key| edit(Edit::Remove, index_key.clone(), key));
            }
            if let Some((key, keys)) = new {
                let come = keys.into_iter().filter(|index_key| !stays(index_key, &old));
                added.extend(come.map(|index_key| (index_key, key)));
            }
        }
        (added.into_iter()).for_each(|(index_key, key)| edit(Edit::Add, index_key, key));
    }
}

fn typed<K: Key, V: Value>(part: &mut dyn Any) -> &mut Part<Rows<K, V>> {
    part.downcast_mut().expect("a table has one kind of cell")
}

/// What an `edit` by the row `key` makes of a unique entry. Adding refuses if another row has it.
/// Removing leaves another row's alone, which can happen only while the index is being built.
fn edit_unique<I: Key, K: Key>(edit: Edit, key: K) -> Merge<Row<I, K>> {
    Merge::new(Check::MayRefuse, move |entry: &Row<I, K>| {
        let other = entry.value().filter(|&owner| *owner != key);
        match edit {
            Edit::Remove => Some(Row::new(other.cloned())),
            Edit::Add => other.is_none().then(|| Row::Plain(key.clone())),
        }
    })
}

impl<K: Key, V: Value, I: Key> Follower<Rows<K, V>> for Secondary<K, V, I> {
    fn ignores(&self, write: &Replacement<'_, Rows<K, V>>) -> bool {
        (write.old_row().zip(write.new_row()))
            .is_some_and(|(old, new)| self.keys_of.are_alike(old, new))
    }

    fn derived_table(&self) -> Option<TableId> {
        Some(self.entries.table())
    }

    fn derive(&self, writes: &[Replacement<'_, Rows<K, V>>], part: &mut dyn Any) {
        match self.entries {
            Entries::Pairs(_) => {
                let part = typed::<(I, K), ()>(part);
                self.for_each_edit(writes, |edit, index_key, key| {
                    let entry = Row::new((edit == Edit::Add).then_some(()));
                    part.derive(Owned((index_key, key.clone())), entry);
                });
            }
            Entries::Unique(_) => {
                let part = typed::<I, K>(part);
                self.for_each_edit(writes, |edit, index_key, key| {
                    part.derive_merge(Owned(index_key), edit_unique(edit, key.clone()));
                });
            }
        }
    }
}

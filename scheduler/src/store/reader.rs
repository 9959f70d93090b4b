//! The reads that both kinds of transaction have.

use std::borrow::Borrow;
use std::cell::Cell;
use std::hash::Hash;
use std::ops::RangeBounds;
use std::sync::Arc;

use super::hot_cells::HotCells;
use super::lookup::{Borrowed, Lookup};
use super::{Cursor, Scan, access};
use crate::mvcc::read_declared;
use crate::ranges::Direction;
use crate::{Error, Key, Value};

pub(crate) mod sealed {
    use crate::precedence::Snapshot;
    use crate::store::StoreProtocol;
    use crate::txn::Txn;
    use crate::{Key, Value};

    pub trait Reader<K: Key, V: Value> {
        #[doc(hidden)]
        fn view(&mut self) -> View<'_, K, V>;
    }

    #[derive(Debug)]
    pub struct View<'t, K: Key, V: Value> {
        pub(crate) txn: &'t mut Txn<StoreProtocol<K, V>>,
        /// Where a declared read-only transaction notes its snapshot.
        pub(in crate::store) snapshot: Option<&'t mut Option<Snapshot>>,
    }
}

impl<K: Key, V: Value> sealed::View<'_, K, V> {
    #[inline]
    pub(crate) fn read<T>(
        self,
        key: impl Lookup<K> + Copy,
        copy: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<T>, Error> {
        self.read_either(key, copy, copy)
    }

    /// Calls `inspect` at most once, on a value that counts.
    pub(crate) fn read_with<R>(
        self,
        key: impl Lookup<K> + Copy,
        inspect: impl FnOnce(&V) -> R,
    ) -> Result<Option<R>, Error> {
        let record = Arc::clone(&self.txn.workspace().record);
        let (inspect, result) = (Cell::new(Some(inspect)), Cell::new(None));
        let show = |value: &V| {
            if let Some(inspect) = inspect.take() {
                result.set(Some(inspect(value)));
            }
        };
        let show_if_valid = |value: &V| {
            if record.is_still_open() {
                show(value);
            }
        };
        self.read_either(key, show_if_valid, show)?;
        Ok(result.take())
    }

    /// What `in_graph` is shown does not count if the transaction has left the graph by then. A
    /// declared reader then reads its snapshot as well, and any other fails.
    #[inline]
    fn read_either<T>(
        self,
        key: impl Lookup<K> + Copy,
        in_graph: impl Fn(&V) -> T + Copy,
        in_snapshot: impl Fn(&V) -> T + Copy,
    ) -> Result<Option<T>, Error> {
        let (protocol, workspace) = self.txn.parts();
        let in_graph = |workspace: &mut access::Caller<K, V>| {
            workspace.read(protocol, key, access::if_present(in_graph))
        };
        let in_snapshot = |at| {
            access::get_as_of(
                &*protocol.index.find(&key, &mut HotCells::default())?,
                at,
                in_snapshot,
            )
        };
        match self.snapshot {
            Some(known) => read_declared(protocol, workspace, known, in_graph, in_snapshot),
            None => in_graph(workspace),
        }
    }
}

/// The reads of a [`Transaction`](super::Transaction) and of a
/// [`ReadTransaction`](super::ReadTransaction). Import it for the calls that the two do not have
/// themselves, and to write code that takes either. This trait is sealed.
///
/// `Readable` is another name for `Reader`.
///
/// Its calls take a key in any borrowed form that converts to the key, such as `&str` for `String`
/// or for `Arc<str>`.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use std::sync::Arc;
/// use sgt::store::Reader;
/// use sgt::{Error, Store};
///
/// fn size_of_file(txn: &mut impl Reader<Arc<str>, Vec<u8>>, name: &str) -> Result<usize, Error> {
///     Ok(txn.get_with(name, Vec::len)?.unwrap_or(0))
/// }
///
/// let files = Store::from_iter([(Arc::from("notes"), vec![0; 1000])]);
/// assert_eq!(files.run(|txn| size_of_file(txn, "notes"))?, 1000);
/// assert_eq!(files.run_read_only(|txn| size_of_file(txn, "plans"))?, 0);
/// # Ok::<(), Error>(())
/// ```
pub trait Reader<K: Key, V: Value>: sealed::Reader<K, V> {
    /// The value of `key`. See [`Transaction::get`](super::Transaction::get).
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    fn get<Q>(&mut self, key: &Q) -> Result<Option<V>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.view().read(Borrowed(key), V::clone)
    }

    /// What `inspect` makes of the value of `key`, which is not cloned.
    ///
    /// `inspect` runs under the key's latch, so keep it short, and use no transaction in it.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    fn get_with<Q, R>(&mut self, key: &Q, inspect: impl FnOnce(&V) -> R) -> Result<Option<R>, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        self.view().read_with(Borrowed(key), inspect)
    }

    /// Whether `key` has a value, which is not cloned. It counts as a read of that value.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    fn contains_key<Q>(&mut self, key: &Q) -> Result<bool, Error>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ToOwned<Owned: Into<K>> + ?Sized,
    {
        Ok(self.view().read(Borrowed(key), |_| ())?.is_some())
    }

    /// The entries in `range`. See [`Transaction::scan`](super::Transaction::scan).
    fn scan(&mut self, range: impl RangeBounds<K>) -> Scan<'_, K, V> {
        Scan::new(self.view().txn, &range)
    }

    /// A scan of `range` that leaves the transaction free for other calls.
    fn cursor(&mut self, range: impl RangeBounds<K>) -> Cursor<K, V> {
        Cursor::new(self.view().txn, &range)
    }

    /// The entry with the least key. For that of a range, take the `next` of its scan.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    fn first(&mut self) -> Result<Option<(K, V)>, Error> {
        self.scan(..).next().transpose()
    }

    /// The entry with the greatest key. For that of a range, take the `next_back` of its scan.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    fn last(&mut self) -> Result<Option<(K, V)>, Error> {
        self.scan(..).next_back().transpose()
    }
}

impl<K: Key, V: Value> Cursor<K, V> {
    /// The least entry that it has not returned yet.
    ///
    /// # Errors
    /// [`Error::UnknownCursor`] for any transaction but the one that made the cursor, or the error
    /// of a [failed transaction](Error#a-failed-transaction).
    pub fn next(&mut self, txn: &mut impl Reader<K, V>) -> Result<Option<(K, V)>, Error> {
        self.step(txn.view().txn, Direction::Forward, V::clone, K::clone)
    }

    /// The same for the greatest.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_back(&mut self, txn: &mut impl Reader<K, V>) -> Result<Option<(K, V)>, Error> {
        self.step(txn.view().txn, Direction::Backward, V::clone, K::clone)
    }
}

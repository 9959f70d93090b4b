//! The reads that both kinds of transaction have.

use std::borrow::Borrow;
use std::hash::Hash;
use std::ops::RangeBounds;

use super::lookup::Borrowed;
use super::{Cursor, Scan};
use crate::mvcc::TableOf;
use crate::ranges::{Direction, Span};
use crate::{Error, Key, Value};

pub(super) mod sealed {
    use crate::store::view::View;

    pub trait Reader<K, V> {
        #[doc(hidden)]
        fn view(&mut self) -> View<'_>;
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
        self.view()
            .read::<K, V, V>(TableOf::ONLY, Borrowed(key), V::clone)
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
        self.view()
            .read_with::<K, V, R>(TableOf::ONLY, Borrowed(key), inspect)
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
        Ok(self
            .view()
            .read::<K, V, ()>(TableOf::ONLY, Borrowed(key), |_| ())?
            .is_some())
    }

    /// The entries in `range`. See [`Transaction::scan`](super::Transaction::scan).
    fn scan(&mut self, range: impl RangeBounds<K>) -> Scan<'_, K, V> {
        Scan::new(self.view(), &range)
    }

    /// A scan of `range` that leaves the transaction free for other calls.
    fn cursor(&mut self, range: impl RangeBounds<K>) -> Cursor<K, V> {
        Cursor::new(self.view().txn, TableOf::ONLY, Span::of(&range))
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
        self.step(txn.view().txn, Direction::Forward)
    }

    /// The same for the greatest.
    ///
    /// # Errors
    /// As for [`next`](Self::next).
    pub fn next_back(&mut self, txn: &mut impl Reader<K, V>) -> Result<Option<(K, V)>, Error> {
        self.step(txn.view().txn, Direction::Backward)
    }
}

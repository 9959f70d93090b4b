//! Transactional variables.

use std::fmt;
use std::marker::PhantomData;
use std::mem;
use std::sync::Arc;

use crate::raw::AnyValue;

use super::{Reader, Transaction, drop_queue, engine};
use crate::versions::{Cell, Chain, Check, Claim, Content, Data, Latched};
use crate::{Error, MODELLED, Value};

/// A variable that transactions read and write. Clones are the same variable.
///
/// Each version of a value larger than a pointer takes an allocation. A value may own other
/// variables, to any depth: they are dropped one after another, without recursion.
///
/// ```
/// use sgt_scheduler::stm::{TVar, atomically};
///
/// let names = TVar::new(vec!["a"]);
/// let old = atomically(|txn| names.replace(txn, Vec::new()))?;
/// assert_eq!((old, names.read_atomic()), (vec!["a"], vec![]));
/// # Ok::<(), sgt_scheduler::Error>(())
/// ```
pub struct TVar<T: Value> {
    pub(super) cell: Arc<Cell<Vars>>,
    /// The type of every version.
    holds: PhantomData<fn(T) -> T>,
}

impl<T: Value> TVar<T> {
    /// A variable that errors name by its address.
    pub fn new(value: T) -> Self {
        let (name, chain) = (Address, Chain::new(AnyValue::new(value)));
        let cell = Arc::new(Cell { name, chain });
        let holds = PhantomData;
        Self { cell, holds }
    }

    /// A variable that errors and DOT name by `label`. It is larger and slower.
    pub fn labelled(label: impl Into<String>, value: T) -> Self {
        let var = Self::new(value);
        let label = label.into().into();
        var.cell.chain.lock().extras_mut().label = Some(label);
        var
    }

    /// Counts `weigh` bytes for each old value against the [retention limit](super::set_retention_bytes),
    /// besides the size of `T`. It makes the variable larger and slower.
    ///
    /// `weigh` runs under the variable's latch, so it must use no transaction.
    ///
    /// ```
    /// let page = sgt_scheduler::stm::TVar::new(vec![0_u8; 65_536]).weighed_by(Vec::capacity);
    /// ```
    #[must_use]
    pub fn weighed_by(self, weigh: fn(&T) -> usize) -> Self {
        let weigher = Box::new(move |version: &AnyValue| version.get().map_or(0, weigh));
        self.cell.chain.lock().extras_mut().weigher = Some(weigher);
        self
    }

    /// The value. It never fails for a conflict, and it waits for a transaction only in an attempt
    /// that has starved, as part of its wait for priority.
    #[inline]
    pub fn read(&self, txn: &mut impl Reader) -> Result<T, Error> {
        txn.read_var(self)
    }

    /// The value of a variable that the transaction means to write. It claims the variable, as
    /// [`get_for_update`](crate::store::Transaction::get_for_update) does a key.
    #[inline]
    pub fn read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn.claim(self, Claim::BLOCKING)?.1)
    }

    /// [`read_for_update`](Self::read_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    pub fn try_read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn.claim(self, Claim::Try)?.1)
    }

    /// Sets the value.
    #[inline]
    pub fn write(&self, txn: &mut Transaction, value: T) -> Result<(), Error> {
        txn.write_var(self, value)
    }

    /// Replaces the value by what `change` makes of it, claiming the variable.
    #[inline]
    pub fn modify(&self, txn: &mut Transaction, change: impl FnOnce(T) -> T) -> Result<(), Error> {
        let (position, old) = txn.claim(self, Claim::BLOCKING)?;
        txn.stage(position, change(old));
        Ok(())
    }

    /// Sets the value to what `change` makes of the newest one at the commit, so that transactions which only
    /// merge into the variable do not conflict over it. See [the store's](crate::store::Transaction::merge).
    ///
    /// ```
    /// use sgt_scheduler::stm::{TVar, atomically};
    ///
    /// let visits = TVar::new(0);
    /// atomically(|txn| visits.merge(txn, |count| count + 1))?;
    /// assert_eq!(visits.read_atomic(), 1);
    /// # Ok::<(), sgt_scheduler::Error>(())
    /// ```
    pub fn merge(
        &self,
        txn: &mut Transaction,
        change: impl Fn(&T) -> T + Send + Sync + 'static,
    ) -> Result<(), Error> {
        txn.merge_var(self, Check::None, move |old| Some(change(old)))
    }

    /// [`merge`](Self::merge), where `change` may refuse by returning `None`. The transaction then fails with
    /// [`Error::Refused`]. To wait for a better value instead, read it and [`retry`](Transaction::retry).
    pub fn checked_merge(
        &self,
        txn: &mut Transaction,
        change: impl Fn(&T) -> Option<T> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        txn.merge_var(self, Check::MayRefuse, change)
    }

    /// Sets the value and returns the old one, claiming the variable.
    pub fn replace(&self, txn: &mut Transaction, value: T) -> Result<T, Error> {
        let old = self.read_for_update(txn)?;
        self.write(txn, value)?;
        Ok(old)
    }

    /// The committed value, read in a transaction of its own.
    pub fn read_atomic(&self) -> T {
        loop {
            let mut txn = super::begin();
            // Only expiry can fail a reader.
            if let Ok(value) = self.read(&mut txn)
                && txn.commit().is_ok()
            {
                return value;
            }
        }
    }
}

impl<T: Value> Clone for TVar<T> {
    fn clone(&self) -> Self {
        let cell = Arc::clone(&self.cell);
        let holds = PhantomData;
        Self { cell, holds }
    }
}

impl<T: Value + Default> Default for TVar<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// Two handles are equal if they are the same variable.
impl<T: Value> PartialEq for TVar<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.cell, &other.cell)
    }
}

impl<T: Value> Eq for TVar<T> {}

/// Prints the name that errors use, not the value.
impl<T: Value> fmt::Debug for TVar<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = format!("{:?}", self.cell.chain.lock().key(&self.cell.name));
        f.write_str(&name)
    }
}

/// Names a cell by where it is, and takes no room.
pub(crate) struct Address;

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "TVar({self:p})")
    }
}

/// Variables of every type, with no index.
pub(crate) struct Vars;

impl Data for Vars {
    type Name = Address;
    type Content = AnyValue;
    type GivenName = ();
    type Scans = ();
    type RangeStamps = ();
    type Shortcuts = ();

    fn weigh(&self, _: &Address, chain: &Latched<'_, AnyValue>, version: &AnyValue) -> usize {
        let weigher = chain.extras().and_then(|extras| extras.weigher.as_ref());
        let weight = weigher.map_or(0, |weigh| weigh(version));
        weight.saturating_add(version.boxed_bytes())
    }

    fn discard(chain: &mut Chain<AnyValue>) {
        let latched = chain.lock();
        (latched.kept_spans()).for_each(|span| engine().front().note_dropped(span));
        let may_own_variables = latched.newest().needs_drop();
        drop(latched);
        if may_own_variables {
            drop_queue::drop_in_turn(mem::replace(chain, Chain::new(AnyValue::new(()))));
        }
    }
}

// A cell and its `Arc` counts take five words. Speed depends on how many cells fit in the cache.
const _: () = assert!(MODELLED || size_of::<Cell<Vars>>() == 3 * size_of::<usize>());

impl Content for AnyValue {
    #[inline(always)]
    fn is_absent(&self) -> bool {
        false
    }
}

/// A version of a `TVar<T>`, as a `T`.
#[inline(always)]
pub(super) fn copy<T: Value>(version: &AnyValue) -> T {
    T::clone(typed(version))
}

#[inline(always)]
pub(super) fn typed<T: Value>(version: &AnyValue) -> &T {
    version.get().expect("a variable has one type")
}

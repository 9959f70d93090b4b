//! Transactional variables.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use crate::mvcc::{Cell, Chain, Check, Claim, Merge};
use crate::precedence::Kind;
use crate::raw::AnyValue;

use super::vars::{Address, VARS, Var, Vars, copy, engine, typed};
use super::{Reader, Transaction};
use crate::retry::FromTxn;
use crate::{Error, Value};

/// A variable that transactions read and write. Clones are the same variable.
///
/// Each version of a value larger than a pointer takes an allocation. A value may own other
/// variables, to any depth: they are dropped one after another, without recursion.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::stm::{TVar, atomically};
///
/// let names = TVar::new(vec!["a"]);
/// let old = atomically(|txn| names.replace(txn, Vec::new()))?;
/// assert_eq!((old, names.read_atomic()), (vec!["a"], vec![]));
/// # Ok::<(), sgt::Error>(())
/// ```
pub struct TVar<T: Value> {
    cell: Arc<Cell<Vars>>,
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

    /// Counts `weigh` bytes for each old value against the
    /// [retention limit](super::set_retention_bytes), besides the size of `T`. It makes the
    /// variable larger and slower.
    ///
    /// `weigh` runs under the variable's latch, so it must use no transaction.
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// let page = sgt::stm::TVar::new(vec![0_u8; 65_536]).weighed_by(Vec::capacity);
    /// ```
    #[must_use]
    pub fn weighed_by(self, weigh: fn(&T) -> usize) -> Self {
        let weigher = Box::new(move |version: &AnyValue| version.get().map_or(0, weigh));
        self.cell.chain.lock().extras_mut().weigher = Some(weigher);
        self
    }

    /// The value. It never fails for a conflict, and it waits for a transaction only in an attempt
    /// that has starved, as part of its wait for priority.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn read(&self, txn: &mut impl Reader) -> Result<T, Error> {
        txn.read_var(self.as_target())
    }

    /// The value of a variable that the transaction means to write. It claims the variable, as
    /// [`get_for_update`](crate::store::Transaction::get_for_update) does a key.
    ///
    /// # Errors
    /// [`Error::Conflict`] if the write could never commit, or the error of a
    /// [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn
            .txn
            .claim(VARS, self.as_target(), Claim::BLOCKING, copy::<T>)?
            .1)
    }

    /// [`read_for_update`](Self::read_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    ///
    /// # Errors
    /// [`Error::WouldBlock`] if another transaction has the claim or waits for it, and otherwise as
    /// for [`read_for_update`](Self::read_for_update).
    pub fn try_read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn
            .txn
            .claim(VARS, self.as_target(), Claim::Try, copy::<T>)?
            .1)
    }

    /// Sets the value.
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    #[inline]
    pub fn write(&self, txn: &mut Transaction, value: T) -> Result<(), Error> {
        txn.txn.write(VARS, self.as_target(), AnyValue::new(value))
    }

    /// Replaces the value by what `change` makes of it, claiming the variable.
    ///
    /// # Errors
    /// As for [`read_for_update`](Self::read_for_update).
    #[inline]
    pub fn modify(&self, txn: &mut Transaction, change: impl FnOnce(T) -> T) -> Result<(), Error> {
        let (position, old) = txn
            .txn
            .claim(VARS, self.as_target(), Claim::BLOCKING, copy::<T>)?;
        txn.txn
            .caller(VARS)
            .part
            .stage(position, AnyValue::new(change(old)));
        Ok(())
    }

    /// Sets the value to what `change` makes of the newest one at the commit, so that transactions
    /// which only merge into the variable do not conflict over it. See
    /// [the store's](crate::store::Transaction::merge).
    ///
    /// ```
    /// # use sgt_scheduler as sgt;
    /// use sgt::stm::{TVar, atomically};
    ///
    /// let visits = TVar::new(0);
    /// atomically(|txn| visits.merge(txn, |count| count + 1))?;
    /// assert_eq!(visits.read_atomic(), 1);
    /// # Ok::<(), sgt::Error>(())
    /// ```
    ///
    /// # Errors
    /// Only those of a [failed transaction](Error#a-failed-transaction).
    pub fn merge(
        &self,
        txn: &mut Transaction,
        change: impl Fn(&T) -> T + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.defer(txn, Check::None, move |old| Some(change(old)))
    }

    /// [`merge`](Self::merge), where `change` may refuse by returning `None`. The transaction then
    /// fails with [`Error::Refused`]. To wait for a better value instead, read it and
    /// [`retry`](Transaction::retry).
    ///
    /// # Errors
    /// [`Error::Refused`] if `change` runs at once and refuses, or the error of a
    /// [failed transaction](Error#a-failed-transaction).
    pub fn checked_merge(
        &self,
        txn: &mut Transaction,
        change: impl Fn(&T) -> Option<T> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        self.defer(txn, Check::MayRefuse, change)
    }

    /// Sets the value and returns the old one, claiming the variable.
    ///
    /// # Errors
    /// As for [`read_for_update`](Self::read_for_update).
    pub fn replace(&self, txn: &mut Transaction, value: T) -> Result<T, Error> {
        let old = self.read_for_update(txn)?;
        self.write(txn, value)?;
        Ok(old)
    }

    /// The committed value, read in a transaction of its own.
    pub fn read_atomic(&self) -> T {
        loop {
            let mut txn = Transaction::new(engine().begin(Kind::Bare));
            // Only expiry can fail a reader.
            if let Ok(value) = self.read(&mut txn)
                && txn.commit().is_ok()
            {
                return value;
            }
        }
    }

    #[inline(always)]
    pub(super) fn as_target(&self) -> Var<'_> {
        Var(&self.cell)
    }

    fn defer(
        &self,
        txn: &mut Transaction,
        check: Check,
        change: impl Fn(&T) -> Option<T> + Send + Sync + 'static,
    ) -> Result<(), Error> {
        let merge = Merge::new(check, move |old| change(typed(old)).map(AnyValue::new));
        txn.txn.merge(VARS, self.as_target(), merge)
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

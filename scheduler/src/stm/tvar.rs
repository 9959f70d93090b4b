//! Transactional variables.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::{Reader, Transaction};
use crate::sync::Latch;
use crate::versions::{Cell, Chain, Data, Holds, Intent, Versions};
use crate::{Error, Value};

/// A variable that transactions read and write. Clones are the same variable.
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
    pub(super) cell: Arc<Cell<Address, Chain<T>>>,
}

impl<T: Value> TVar<T> {
    /// A variable that errors name by its address.
    pub fn new(value: T) -> Self {
        Self::of(Chain::new(value))
    }

    /// A variable that errors and DOT name by `label`. It is a little larger and slower.
    pub fn labelled(label: impl Into<String>, value: T) -> Self {
        let mut chain = Chain::new(value);
        chain.set_label(label.into().into());
        Self::of(chain)
    }

    fn of(chain: Chain<T>) -> Self {
        let (name, chain) = (Address, Latch::new(chain));
        let cell = Arc::new(Cell { name, chain });
        Self { cell }
    }

    /// The value. It never waits for a transaction, and never fails for a conflict.
    #[inline]
    pub fn read(&self, txn: &mut impl Reader) -> Result<T, Error> {
        txn.read_var(self)
    }

    /// The value of a variable that the transaction means to write. It claims the variable, as
    /// [`get_for_update`](crate::store::Transaction::get_for_update) does a key.
    #[inline]
    pub fn read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn.read_with(self, Intent::Update)?.1)
    }

    /// [`read_for_update`](Self::read_for_update), returning [`Error::WouldBlock`] where that would
    /// wait.
    pub fn try_read_for_update(&self, txn: &mut Transaction) -> Result<T, Error> {
        Ok(txn.read_with(self, Intent::TryUpdate)?.1)
    }

    /// Sets the value.
    #[inline]
    pub fn write(&self, txn: &mut Transaction, value: T) -> Result<(), Error> {
        txn.write_var(self, value)
    }

    /// Replaces the value by what `change` makes of it, claiming the variable.
    #[inline]
    pub fn modify(&self, txn: &mut Transaction, change: impl FnOnce(T) -> T) -> Result<(), Error> {
        txn.modify_var(self, change)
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
        Self { cell }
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
    type Loose = Erased;
    type Chain = dyn Versions<Erased> + Send;
    type Scans = ();

    #[inline]
    fn is_reusable(value: &Erased) -> bool {
        value.is_small_and_plain
    }
}

/// A value of its variable's type.
pub(crate) struct Erased {
    boxed: Box<dyn Any + Send>,
    is_small_and_plain: bool,
}

const SAME_TYPE: &str = "a variable has one type";

const fn is_small_and_plain<T>() -> bool {
    !std::mem::needs_drop::<T>() && size_of::<T>() <= 64
}

impl Erased {
    /// Boxes `value`, in the last of `spare` if that held the same type.
    #[inline]
    pub(super) fn reusing<T: Value>(spare: &mut Vec<Self>, value: T) -> Self {
        if is_small_and_plain::<T>()
            && let Some(mut used) = spare.pop()
            && let Some(place) = used.boxed.downcast_mut()
        {
            *place = value;
            return used;
        }
        Self::hold(value)
    }

    #[inline]
    pub(super) fn get<T: Value>(&self) -> &T {
        self.boxed.downcast_ref().expect(SAME_TYPE)
    }
}

impl<T: Value> Holds<T> for Erased {
    #[inline]
    fn hold(value: T) -> Self {
        Self {
            boxed: Box::new(value),
            is_small_and_plain: is_small_and_plain::<T>(),
        }
    }

    #[inline]
    fn get_mut(&mut self) -> &mut T {
        self.boxed.downcast_mut().expect(SAME_TYPE)
    }

    fn into_inner(self) -> T {
        *self.boxed.downcast().expect(SAME_TYPE)
    }

    fn is_absent(_: &T) -> bool {
        false
    }
}

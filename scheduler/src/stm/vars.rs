//! The variables' cells, and the one engine that all of them share.

use std::sync::Arc;
use std::{fmt, mem, ptr};

use super::drop_queue;
use crate::mvcc::{
    Accesses, Cell, CellKind, Chain, Content, Data, Hold, Latched, Mvcc, Position, TableOf, Target,
};
use crate::raw::{AnyValue, prefetch};
use crate::retry::Engine;
use crate::{Error, MODELLED, Options, Value, sync, txn};

/// The table of all variables.
pub(super) const VARS: TableOf<Vars> = TableOf::ONLY;

#[inline]
pub(super) fn engine() -> &'static Engine<Mvcc> {
    sync::lazy_static! {
        static ref ENGINE: Engine<Mvcc> = Engine::new(Mvcc::with_only_table::<Vars>(&Options::new(), ()));
    }
    &ENGINE
}

#[inline]
pub(super) fn refuse_nesting() -> Result<(), Error> {
    if txn::is_in_any_closure() && txn::is_in_closure_of(engine().core().id) {
        return Err(Error::Nested);
    }
    Ok(())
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

impl CellKind for Vars {
    type Name = Address;
    type Content = AnyValue;
    type GivenName = ();

    fn discard(chain: &mut Chain<AnyValue>) {
        let latched = chain.lock();
        (latched.kept_spans()).for_each(|span| VARS.note_dropped(engine().core(), span));
        let may_own_variables = latched.newest().needs_drop();
        drop(latched);
        if may_own_variables {
            drop_queue::drop_in_turn(mem::replace(chain, Chain::new(AnyValue::new(()))));
        }
    }
}

impl Data for Vars {
    type Index = ();
    type Scans = ();
    type Span = ();
    type RangeStamps = ();
    type Shortcuts = ();

    fn weigh((): &(), _: &Address, chain: &Latched<'_, AnyValue>, version: &AnyValue) -> usize {
        let weigher = chain.extras().and_then(|extras| extras.weigher.as_ref());
        let weight = weigher.map_or(0, |weigh| weigh(version));
        weight.saturating_add(version.boxed_bytes())
    }
}

/// A variable's cell, as a transaction's calls take it.
#[derive(Clone, Copy)]
#[expect(missing_debug_implementations, reason = "nobody outside can name it")]
pub struct Var<'v>(pub(super) &'v Arc<Cell<Vars>>);

impl<'v> Target<Vars> for Var<'v> {
    type Found = &'v Arc<Cell<Vars>>;

    #[inline(always)]
    fn find(&self, (): &(), (): &mut ()) -> Option<Self::Found> {
        prefetch(self.0);
        Some(self.0)
    }

    #[inline(always)]
    fn into_owned(found: Self::Found) -> Arc<Cell<Vars>> {
        Arc::clone(found)
    }

    #[inline]
    fn list_for_read(
        self,
        (): &(),
        accesses: &mut Accesses<Vars>,
        _: Option<Self::Found>,
    ) -> Position {
        (accesses.find(self.0)).unwrap_or_else(|| accesses.push(Arc::clone(self.0), Hold::Marks))
    }

    #[inline(always)]
    fn list_for_write(
        self,
        (): &(),
        accesses: &mut Accesses<Vars>,
        _: &mut Option<Self>,
    ) -> Position {
        let recent = accesses.find_recent(|cell| ptr::eq(cell, &**self.0));
        recent.unwrap_or_else(|| self.list_for_read(&(), accesses, None))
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

//! Which retry closures this thread is inside.

use std::cell::{Cell, RefCell};

use crate::precedence::CoreId;
use crate::{TxnId, sync};

type Closure = (CoreId, TxnId);

sync::thread_local! {
    static INNERMOST: Cell<Option<Closure>> = const { Cell::new(None) };
    /// The closures around the innermost one. They are not tracked while the thread is exiting.
    static OUTER: RefCell<Vec<Closure>> = const { RefCell::new(Vec::new()) };
}

/// Whether this thread is running a closure of `core`.
#[inline]
pub(crate) fn is_in_closure_of(core: CoreId) -> bool {
    is_in_any_closure() && !enclosing(core).is_empty()
}

#[inline]
pub(crate) fn is_in_any_closure() -> bool {
    innermost().is_some()
}

/// The transactions whose closures of `core` this thread is running.
#[cold]
pub(crate) fn enclosing(core: CoreId) -> Box<[TxnId]> {
    let outer = OUTER.try_with(|outer| outer.borrow().clone());
    let all = outer.unwrap_or_default().into_iter().chain(innermost());
    all.filter_map(|(of, txn)| (of == core).then_some(txn))
        .collect()
}

#[inline]
fn innermost() -> Option<Closure> {
    INNERMOST.try_with(Cell::get).unwrap_or(None)
}

/// Marks the thread as inside a closure until dropped.
pub(crate) struct ClosureScope {
    around: Option<Closure>,
}

impl ClosureScope {
    #[inline]
    pub(crate) fn enter(core: CoreId, txn: TxnId) -> Self {
        let around = INNERMOST.try_with(|innermost| innermost.replace(Some((core, txn))));
        let around = around.unwrap_or(None);
        if let Some(closure) = around {
            change_outer(|outer| outer.push(closure));
        }
        Self { around }
    }
}

impl Drop for ClosureScope {
    #[inline]
    fn drop(&mut self) {
        let _ = INNERMOST.try_with(|innermost| innermost.set(self.around));
        if self.around.is_some() {
            change_outer(|outer| outer.truncate(outer.len().saturating_sub(1)));
        }
    }
}

#[cold]
fn change_outer(change: impl FnOnce(&mut Vec<Closure>)) {
    let _ = OUTER.try_with(|outer| change(&mut outer.borrow_mut()));
}

//! Which retry closures this thread is inside.

use std::cell::RefCell;

use crate::precedence::CoreId;
use crate::{TxnId, sync};

sync::thread_local! {
    static ENCLOSURES: RefCell<Vec<(CoreId, TxnId)>> = const { RefCell::new(Vec::new()) };
}

/// Whether this thread is running a closure of `core`.
#[inline]
pub(crate) fn is_enclosed(core: CoreId) -> bool {
    let search = ENCLOSURES.try_with(|stack| stack.borrow().iter().any(|(of, _)| *of == core));
    search.unwrap_or(false)
}

/// The transactions of those closures.
pub(crate) fn enclosing(core: CoreId) -> Box<[TxnId]> {
    let list = ENCLOSURES.try_with(|stack| {
        let stack = stack.borrow();
        stack
            .iter()
            .filter(|(of, _)| *of == core)
            .map(|&(_, txn)| txn)
            .collect()
    });
    list.unwrap_or_default()
}

/// Marks the thread as inside a closure until dropped. A thread that is exiting goes unmarked.
pub(super) struct Enclosure(());

impl Enclosure {
    #[inline]
    pub(super) fn enter(core: CoreId, txn: TxnId) -> Self {
        let _ = ENCLOSURES.try_with(|stack| stack.borrow_mut().push((core, txn)));
        Self(())
    }
}

impl Drop for Enclosure {
    #[inline]
    fn drop(&mut self) {
        let _ = ENCLOSURES.try_with(|stack| stack.borrow_mut().pop());
    }
}

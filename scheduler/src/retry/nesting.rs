//! Which retry closures this thread is inside.

use std::cell::RefCell;

use crate::precedence::CoreId;
use crate::{TxnId, sync};

sync::thread_local! {
    static ENCLOSURES: RefCell<Vec<(CoreId, TxnId)>> = const { RefCell::new(Vec::new()) };
}

/// The transaction of `core` whose closure this thread is running, if any.
#[inline]
pub(crate) fn enclosing(core: CoreId) -> Option<TxnId> {
    let find = |stack: &RefCell<Vec<(CoreId, TxnId)>>| {
        let innermost = stack.borrow().iter().rfind(|(of, _)| *of == core).copied();
        innermost.map(|(_, txn)| txn)
    };
    ENCLOSURES.try_with(find).ok().flatten()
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

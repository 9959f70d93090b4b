//! Dropping variables that own variables, without recursion.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};

use crate::mvcc::Chain;
use crate::raw::AnyValue;
use crate::sync;

type Versions = Chain<AnyValue>;

sync::thread_local! {
    /// `Some` while this thread is dropping a variable. It has no destructor, so it still works
    /// while other thread-locals are being dropped.
    static QUEUE: RefCell<ManuallyDrop<Option<Vec<Versions>>>> =
        const { RefCell::new(ManuallyDrop::new(None)) };
}

fn with_queue<R>(change: impl FnOnce(&mut Option<Vec<Versions>>) -> R) -> Option<R> {
    QUEUE.try_with(|queue| change(&mut queue.borrow_mut())).ok()
}

/// Drops `versions` now or, inside the drop of another variable, right after that. If values panic
/// the rest are still dropped, and the first panic is passed on.
pub(super) fn drop_in_turn(versions: Versions) {
    let mut next = Some(versions);
    with_queue(|queue| match queue {
        Some(waiting) => waiting.extend(next.take()),
        None => *queue = Some(Vec::new()),
    });
    if next.is_none() {
        return;
    }
    let mut first_panic = None;
    while let Some(versions) = next {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| drop(versions)));
        first_panic = first_panic.or(outcome.err());
        next = with_queue(|queue| queue.as_mut()?.pop()).flatten();
    }
    with_queue(Option::take);
    if let Some(panic) = first_panic.filter(|_| !std::thread::panicking()) {
        panic::resume_unwind(panic);
    }
}

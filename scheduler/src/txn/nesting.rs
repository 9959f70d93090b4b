//! Which retry closures this thread is inside.
//!
//! A transaction that begins inside another's closure is *nested*: the outer one cannot end until
//! the closure returns, so the inner one must not wait for it. A thread is inside an async closure
//! only while it polls or drops that closure's future.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use crate::precedence::{Core, CoreId, Record};
use crate::{TxnId, sync};

/// A running retry closure, named by the transaction that it was given.
#[derive(Clone, Copy)]
pub(crate) struct Closure {
    core: CoreId,
    txn: TxnId,
    /// Where the transaction's record is in the registry. Holding an `Arc` instead would cost every
    /// attempt two atomic operations.
    address: usize,
}

impl Closure {
    #[inline]
    pub(crate) fn of(core: CoreId, record: &Record) -> Self {
        Self {
            core,
            txn: record.id(),
            address: record.address(),
        }
    }

    /// Marks the thread as inside the closure, until the result is dropped.
    #[inline]
    pub(crate) fn enter(self) -> ClosureScope {
        let around = INNERMOST.try_with(|innermost| innermost.replace(Some(self)));
        let around = around.unwrap_or(None);
        if let Some(closure) = around {
            change_outer(|outer| outer.push(closure));
        }
        ClosureScope { around }
    }

    /// Runs the future in `slot`, entering the closure for each poll, and to drop it.
    pub(crate) fn run<B: Future>(
        self,
        slot: Pin<&mut Option<B>>,
    ) -> impl Future<Output = B::Output> {
        let mut body = Body(self, slot);
        poll_fn(move |context| {
            let Body(closure, slot) = &mut body;
            let _scope = closure.enter();
            (slot.as_mut().as_pin_mut()).map_or(Poll::Pending, |body| body.poll(context))
        })
    }
}

/// Drops an async closure's future with the thread inside that closure. If the future is cancelled
/// and one of its destructors begins a transaction, that transaction is nested too.
struct Body<'b, B>(Closure, Pin<&'b mut Option<B>>);

impl<B> Drop for Body<'_, B> {
    fn drop(&mut self) {
        let _scope = self.0.enter();
        self.1.set(None);
    }
}

sync::thread_local! {
    static INNERMOST: Cell<Option<Closure>> = const { Cell::new(None) };
    /// The closures around the innermost one, outermost first. They are not tracked once an exiting
    /// thread has destroyed this list.
    static OUTER: RefCell<Vec<Closure>> = const { RefCell::new(Vec::new()) };
}

/// True if this thread is inside a closure of one of `core`'s transactions.
#[inline]
pub(crate) fn is_in_closure_of(core: CoreId) -> bool {
    is_in_any_closure() && closures_of(core).next().is_some()
}

#[inline]
pub(crate) fn is_in_any_closure() -> bool {
    innermost().is_some()
}

/// The records of `core`'s transactions whose closures this thread is inside, outermost first.
pub(crate) fn enclosing(core: &Core) -> Box<[Arc<Record>]> {
    closures_of(core.id)
        .filter_map(|closure| core.find_record(closure.address, closure.txn))
        .collect()
}

/// The closures of `core` that this thread is inside, outermost first.
#[cold]
fn closures_of(core: CoreId) -> impl Iterator<Item = Closure> {
    let outer = OUTER.try_with(|outer| outer.borrow().clone());
    let all = outer.unwrap_or_default().into_iter().chain(innermost());
    all.filter(move |closure| closure.core == core)
}

#[inline]
fn innermost() -> Option<Closure> {
    INNERMOST.try_with(Cell::get).unwrap_or(None)
}

/// Leaves a closure when dropped.
pub(crate) struct ClosureScope {
    /// The closure that was innermost before this one was entered, and will be again.
    around: Option<Closure>,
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

/// Calls `change` on this thread's `OUTER`, unless an exiting thread has destroyed it.
#[cold]
fn change_outer(change: impl FnOnce(&mut Vec<Closure>)) {
    let _ = OUTER.try_with(|outer| change(&mut outer.borrow_mut()));
}

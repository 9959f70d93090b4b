//! Which retry closures this thread is inside. It is inside an async one only while it polls or drops it.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use crate::precedence::{Core, CoreId, Record};
use crate::{TxnId, sync};

/// The transaction that a closure was given.
#[derive(Clone, Copy)]
pub(crate) struct Closure {
    core: CoreId,
    txn: TxnId,
    /// Where its record is in the registry. A reference would cost every attempt two atomic
    /// operations.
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

    /// Marks the thread as inside the closure.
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

/// What a cancelled body begins as it is dropped is nested too.
struct Body<'b, B>(Closure, Pin<&'b mut Option<B>>);

impl<B> Drop for Body<'_, B> {
    fn drop(&mut self) {
        let _scope = self.0.enter();
        self.1.set(None);
    }
}

sync::thread_local! {
    static INNERMOST: Cell<Option<Closure>> = const { Cell::new(None) };
    /// The closures around the innermost one. They are not tracked while the thread is exiting.
    static OUTER: RefCell<Vec<Closure>> = const { RefCell::new(Vec::new()) };
}

/// Whether this thread is running a closure of `core`.
#[inline]
pub(crate) fn is_in_closure_of(core: CoreId) -> bool {
    is_in_any_closure() && closures_of(core).next().is_some()
}

#[inline]
pub(crate) fn is_in_any_closure() -> bool {
    innermost().is_some()
}

/// The transactions whose closures of `core` this thread is running, outermost first.
pub(crate) fn enclosing(core: &Core) -> Box<[Arc<Record>]> {
    closures_of(core.id)
        .filter_map(|closure| core.find_record(closure.address, closure.txn))
        .collect()
}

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

#[cold]
fn change_outer(change: impl FnOnce(&mut Vec<Closure>)) {
    let _ = OUTER.try_with(|outer| change(&mut outer.borrow_mut()));
}

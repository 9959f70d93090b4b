//! Handles to the points that a transaction can roll back to.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::mvcc::Mark;

/// A point that a transaction's writes can be [rolled back to](super::Transaction::rollback_to).
///
/// Once it and its clones are dropped, the transaction's next write frees what only it needed.
#[derive(Clone, Debug)]
pub struct Savepoint(Arc<Handle>);

#[derive(Debug)]
struct Handle {
    mark: Mark,
    owner: Arc<Savepoints>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.owner.dropped().push(self.mark);
    }
}

/// What one transaction's savepoints share: the marks of those that have been dropped.
#[derive(Debug, Default)]
pub(super) struct Savepoints(Mutex<Vec<Mark>>);

impl Savepoints {
    fn dropped(&self) -> MutexGuard<'_, Vec<Mark>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add(self: &Arc<Self>, mark: Mark) -> Savepoint {
        let owner = Arc::clone(self);
        Savepoint(Arc::new(Handle { mark, owner }))
    }

    /// The savepoint's mark, if it is one of these.
    pub(super) fn mark_of(self: &Arc<Self>, Savepoint(handle): &Savepoint) -> Option<Mark> {
        Arc::ptr_eq(self, &handle.owner).then_some(handle.mark)
    }

    /// Shows `forget` the mark of each savepoint that has been dropped since the last call.
    #[inline(never)]
    pub(super) fn forget_dropped(&self, forget: impl FnMut(Mark)) {
        // The lock is free while `forget` runs, because that drops values, which may own savepoints.
        std::iter::from_fn(|| self.dropped().pop()).for_each(forget);
    }
}

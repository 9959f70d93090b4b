//! Clearing away a transaction that has ended, and those that it frees.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

use super::FrontEnd;
use crate::precedence::{Phase, RecordHandle, Released};

type Panic = Box<dyn Any + Send>;

#[inline(always)]
fn try_release<F: FrontEnd>(
    front: &F,
    record: &mut RecordHandle,
    footprint: &mut F::Footprint,
) -> Result<(), Panic> {
    panic::catch_unwind(AssertUnwindSafe(|| front.release(record, footprint)))
}

#[cold]
fn finish_release<F: FrontEnd>(front: &F, record: &mut RecordHandle, footprint: &mut F::Footprint) {
    while try_release(front, record, footprint).is_err() {}
}

/// Releases footprints to the end even if the user's `Drop`, `Hash` or `Ord` panics, and passes the
/// first panic on afterwards.
pub(crate) struct Cleanup<'f, F> {
    front: &'f F,
    panic: Option<Panic>,
}

impl<'f, F: FrontEnd> Cleanup<'f, F> {
    #[inline]
    pub(crate) fn new(front: &'f F) -> Self {
        Self { front, panic: None }
    }

    #[inline(always)]
    pub(crate) fn release(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        if let Err(panic) = try_release(self.front, record, footprint) {
            self.panic.get_or_insert(panic);
            finish_release(self.front, record, footprint);
        }
    }

    #[inline]
    pub(crate) fn free(&mut self, released: Released) {
        if !released.is_empty() {
            self.free_successors(released);
        }
    }

    #[cold]
    pub(crate) fn retain(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        let core = self.front.core();
        core.tick(record);
        if !core.store_footprint(record, footprint) {
            self.release(record, footprint);
        }
        core.wait_for_cascade();
        self.free(core.enforce_limit());
    }

    #[cold]
    pub(crate) fn abort(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        self.free(self.front.core().withdraw(record, Phase::Aborted));
        self.release(record, footprint);
        tracing::trace!(target: "sgt", txn = record.id().0, "abort");
    }

    #[cold]
    fn free_successors(&mut self, released: Released) {
        for (record, mut footprint) in self.front.core().free(released) {
            let footprint = footprint.downcast_mut().expect("one type a core");
            self.release(&mut RecordHandle::new(record), footprint);
        }
    }

    #[inline]
    pub(crate) fn finish(self) {
        if let Some(panic) = self.panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }
}

//! Clearing away a transaction that has ended, and those that it frees.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

use super::FrontEnd;
use crate::precedence::{Added, Departed, Phase, RecordHandle, Released, Remains, Share, Stamp};
use crate::wait::Job;

type Panic = Box<dyn Any + Send>;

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

    /// Calls `work` until it returns. It must make progress even when it panics.
    #[inline(always)]
    fn persist<R>(&mut self, mut work: impl FnMut() -> R) -> R {
        loop {
            match panic::catch_unwind(AssertUnwindSafe(&mut work)) {
                Ok(result) => return result,
                Err(panic) => _ = self.panic.get_or_insert(panic),
            }
        }
    }

    #[inline(always)]
    fn release(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) -> Added {
        if record.has_era() {
            return self.release_in_era(record, footprint);
        }
        let front = self.front;
        self.persist(|| front.release(record, footprint, Stamp::NONE))
    }

    /// Apart from [`Self::release`], so that the common case is compiled with no stamps in it.
    #[inline(never)]
    fn release_in_era(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) -> Added {
        let (front, stamp) = (self.front, self.front.core().stamp_left_by(record));
        if stamp != Stamp::NONE && record.was_latched() {
            front.core().keep_name(record, stamp);
        }
        self.persist(|| front.release(record, footprint, stamp))
    }

    /// Releases the caller's own commit, which has left the graph.
    #[inline(always)]
    pub(crate) fn release_own(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        if self.release(record, footprint) == Added::LimitIsDue {
            self.enforce_limit();
        }
    }

    #[cold]
    fn enforce_limit(&mut self) {
        self.free_for_another(self.front.core().enforce_limit());
    }

    /// Frees what the caller's own transaction held back.
    #[inline]
    pub(crate) fn free(&mut self, released: Released) {
        if !released.is_empty() {
            self.cascade(released, Share::Whole);
        }
    }

    /// Frees a little of what another transaction held back, and leaves the rest to a thread.
    pub(crate) fn free_for_another(&mut self, released: Released) {
        if !released.is_empty() {
            self.cascade(released, Share::Slice);
        }
    }

    #[cold]
    pub(crate) fn retain(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        let (front, core) = (self.front, self.front.core());
        let note = AssertUnwindSafe(|| front.note_retained(record, footprint));
        self.panic = self.panic.take().or(panic::catch_unwind(note).err());
        let (retained, bytes) = F::take_retained(footprint);
        if let Some(mut retained) = core.store_footprint(record, retained, bytes) {
            self.release(record, &mut retained);
        }
        self.release(record, footprint);
        if core.has_long_cascade() {
            self.release_all(core.help_cascade(bytes));
        }
        self.enforce_limit();
    }

    #[cold]
    pub(crate) fn abort(&mut self, record: &mut RecordHandle, footprint: &mut F::Footprint) {
        self.free(self.front.core().withdraw(record, Phase::Aborted));
        self.release(record, footprint);
        tracing::trace!(target: "sgt", txn = record.id().0, "abort");
    }

    #[cold]
    fn cascade(&mut self, released: Released, share: Share) {
        let core = self.front.core();
        let (departed, owns_the_rest) = core.start_cascade(released, share);
        self.release_all(departed);
        if !owns_the_rest {
            return;
        }
        while share == Share::Whole && !core.cascade_is_shared() {
            let Some(departed) = core.continue_cascade() else {
                return;
            };
            self.release_all(departed);
        }
        core.freeing.start();
    }

    fn finish_cascade(&mut self) {
        while let Some(departed) = self.front.core().continue_cascade() {
            self.release_all(departed);
        }
    }

    fn release_all(&mut self, departed: Vec<Departed>) {
        const ONE_TYPE: &str = "one type a core";
        let front = self.front;
        for Departed { remains, .. } in departed {
            match remains {
                Remains::Footprint(record, mut footprint) => {
                    self.release(
                        &mut RecordHandle::new(record),
                        footprint.downcast_mut().expect(ONE_TYPE),
                    );
                }
                Remains::Stamps(mut stamps) => {
                    let stamps = stamps.downcast_mut().expect(ONE_TYPE);
                    self.persist(|| front.sweep(stamps));
                }
            }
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

/// The work of the freeing thread. A panic there has been reported by the panic hook, and has no caller
/// to reach.
impl<F: FrontEnd> Job for F {
    fn run(&self) {
        Cleanup::new(self).finish_cascade();
    }
}

//! Clearing away a transaction that has ended, and those that it frees.

use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

use super::cascade::Share;
use super::state::Retention;
use crate::precedence::{Added, Core, Departed, Phase, Record, Released, Remains, Stamp};
use crate::wait::Job;
use std::sync::Arc;

/// What a protocol does to clear transactions out of its keys.
pub(crate) trait Releasing: Send + Sync + Sized + 'static {
    /// Everything that one transaction has touched.
    type Footprint: Default + Send + Sync + 'static;

    /// What the protocol keeps in one [generation](crate::precedence::Generations) of stamps.
    type Stamps: Default + Send + 'static;

    fn core(&self) -> &Core;

    fn retention(&self) -> &Retention;

    /// Called once the clock has ticked for a retained commit, so that later scans can skip its writes. That only saves
    /// time, so the user's code may panic in it.
    fn note_retained(&self, footprint: &mut Self::Footprint);

    /// Moves out what a retained transaction has to keep, and estimates how many bytes that holds on to.
    fn take_retained(footprint: &mut Self::Footprint) -> (Self::Footprint, usize);

    /// Removes the marks of a transaction that has left the graph, and empties its footprint. It puts `stamp` in their
    /// place, unless that is `NONE`.
    ///
    /// A mark of such a transaction already means the same as its stamp, so this only frees memory. If the user's code
    /// panics it is called again, so it must take each item out of the footprint before it works on it.
    fn release(&self, record: &Arc<Record>, footprint: &mut Self::Footprint, stamp: Stamp)
    -> Added;

    /// Empties a generation whose stamps have died. This too is called again after a panic.
    fn sweep(&self, stamps: &mut Self::Stamps);
}

type Panic = Box<dyn Any + Send>;

/// Releases footprints to the end even if the user's `Drop`, `Hash` or `Ord` panics, and passes the
/// first panic on afterwards.
pub(crate) struct Cleanup<'f, F> {
    front: &'f F,
    panic: Option<Panic>,
}

impl<'f, F: Releasing> Cleanup<'f, F> {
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
    fn release(&mut self, record: &Arc<Record>, footprint: &mut F::Footprint) -> Added {
        if record.has_era() {
            return self.release_in_era(record, footprint);
        }
        let front = self.front;
        self.persist(|| front.release(record, footprint, Stamp::NONE))
    }

    /// Apart from [`Self::release`], so that the common case is compiled with no stamps in it.
    #[inline(never)]
    fn release_in_era(&mut self, record: &Arc<Record>, footprint: &mut F::Footprint) -> Added {
        let (front, stamp) = (self.front, self.front.core().stamp_left_by(record));
        if stamp != Stamp::NONE && record.was_latched() {
            front.core().keep_name(record, stamp);
        }
        self.persist(|| front.release(record, footprint, stamp))
    }

    /// Releases the caller's own commit, which has left the graph.
    #[inline(always)]
    pub(crate) fn release_own(&mut self, record: &Arc<Record>, footprint: &mut F::Footprint) {
        if self.release(record, footprint) == Added::LimitIsDue {
            self.enforce_limit();
        }
    }

    #[cold]
    fn enforce_limit(&mut self) {
        let (core, Retention { limit, cascade, .. }) = (self.front.core(), self.front.retention());
        let released = limit.enforce(core, cascade);
        if !released.is_empty() {
            let is_expiry = released.has_edges();
            let started = cascade.start(core, released, Share::Slice);
            if is_expiry {
                limit.end_expiry();
            }
            self.go_on_with_cascade(started, Share::Slice);
        }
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
    pub(crate) fn retain(&mut self, record: &Arc<Record>, footprint: &mut F::Footprint) {
        let (front, core) = (self.front, self.front.core());
        let note = AssertUnwindSafe(|| front.note_retained(footprint));
        self.panic = self.panic.take().or(panic::catch_unwind(note).err());
        let (retained, bytes) = F::take_retained(footprint);
        if let Some(mut retained) = core.store_footprint(record, retained, bytes) {
            self.release(record, &mut retained);
        }
        self.release(record, footprint);
        let cascade = &front.retention().cascade;
        if cascade.is_queued() {
            self.release_all(cascade.help(core, bytes));
        }
        self.enforce_limit();
    }

    #[cold]
    pub(crate) fn abort(&mut self, record: &Arc<Record>, footprint: &mut F::Footprint) {
        self.free(self.front.core().withdraw(record, Phase::Aborted));
        self.release(record, footprint);
        tracing::trace!(target: "sgt", txn = record.id().0, "abort");
    }

    #[cold]
    fn cascade(&mut self, released: Released, share: Share) {
        let started = (self.front.retention().cascade).start(self.front.core(), released, share);
        self.go_on_with_cascade(started, share);
    }

    /// Frees a cascade's first slice. If the caller has come to own the rest, it works that off while it is all the caller's
    /// own backlog, and otherwise starts the freeing thread.
    fn go_on_with_cascade(
        &mut self,
        (departed, owns_the_rest): (Vec<Departed>, bool),
        share: Share,
    ) {
        let (
            core,
            Retention {
                cascade, freeing, ..
            },
        ) = (self.front.core(), self.front.retention());
        self.release_all(departed);
        if !owns_the_rest {
            return;
        }
        while share == Share::Whole && !cascade.is_shared() {
            let Some(departed) = cascade.next_slice(core) else {
                return;
            };
            self.release_all(departed);
        }
        freeing.start();
    }

    fn finish_cascade(&mut self) {
        while let Some(departed) = self.front.retention().cascade.next_slice(self.front.core()) {
            self.release_all(departed);
        }
    }

    fn release_all(&mut self, departed: Vec<Departed>) {
        const ONE_TYPE: &str = "one type a core";
        let front = self.front;
        for Departed { remains, .. } in departed {
            match remains {
                Remains::Footprint(record, mut footprint) => {
                    self.release(&record, footprint.downcast_mut().expect(ONE_TYPE));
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
impl<F: Releasing> Job for F {
    fn run(&self) {
        Cleanup::new(self).finish_cascade();
    }
}

//! Clearing a transaction out of its keys once it has ended, and then the retained commits that its
//! end lets go.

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

    /// What the protocol keeps in one [generation](Core::generations) of stamps.
    type Stamps: Default + Send + 'static;

    fn core(&self) -> &Core;

    fn retention(&self) -> &Retention;

    /// Called once the clock has ticked for a retained commit, so that later scans can skip its
    /// writes. That only saves time, so if the user's code panics in it, it is not called again.
    fn note_retained(&self, footprint: &mut Self::Footprint);

    /// Moves the part of `footprint` that a retained transaction has to keep into a new footprint.
    /// Returns that, and an estimate of the bytes that it keeps allocated.
    fn take_retained(footprint: &mut Self::Footprint) -> (Self::Footprint, usize);

    /// Removes the marks that a transaction has left in keys and ranges, and empties its footprint.
    /// The transaction has left the graph, or [`Self::take_retained`] has taken what must stay.
    /// Unless `stamp` is `NONE`, it replaces the marks.
    ///
    /// The mark of a transaction that has left already means the same as its stamp, so this only
    /// frees memory. If the user's code panics, this is called again. So it must take each item out
    /// of the footprint before it works on that item.
    fn release(&self, record: &Arc<Record>, footprint: &mut Self::Footprint, stamp: Stamp)
    -> Added;

    /// Empties a generation whose stamps have died. Like [`Self::release`], this is called again
    /// after a panic.
    fn sweep(&self, stamps: &mut Self::Stamps);
}

type Panic = Box<dyn Any + Send>;

/// One run of cleaning up, which goes on to the end even if the user's `Drop`, `Hash` or `Ord`
/// panics. [`Self::finish`] then passes the first panic on. The caller must hold no latch.
pub(crate) struct Cleanup<'p, P> {
    protocol: &'p P,
    /// The first panic that was caught.
    panic: Option<Panic>,
}

impl<'p, P: Releasing> Cleanup<'p, P> {
    #[inline]
    pub(crate) fn new(protocol: &'p P) -> Self {
        Self {
            protocol,
            panic: None,
        }
    }

    /// Calls `work` again after each panic, until it returns. `work` must make progress even when
    /// it panics, or this would never end.
    #[inline(always)]
    fn persist<R>(&mut self, mut work: impl FnMut() -> R) -> R {
        loop {
            match panic::catch_unwind(AssertUnwindSafe(&mut work)) {
                Ok(result) => return result,
                Err(panic) => _ = self.panic.get_or_insert(panic),
            }
        }
    }

    /// Calls [`Releasing::release`] until it returns, with the stamp that `record` leaves, if any.
    #[inline(always)]
    fn release(&mut self, record: &Arc<Record>, footprint: &mut P::Footprint) -> Added {
        if record.has_era() {
            return self.release_in_era(record, footprint);
        }
        let protocol = self.protocol;
        self.persist(|| protocol.release(record, footprint, Stamp::NONE))
    }

    /// [`Self::release`] for a transaction that may leave a stamp. This is out of line, so that the
    /// common case is compiled without the code for stamps.
    #[inline(never)]
    fn release_in_era(&mut self, record: &Arc<Record>, footprint: &mut P::Footprint) -> Added {
        let (protocol, stamp) = (self.protocol, self.protocol.core().stamp_left_by(record));
        if stamp != Stamp::NONE && record.was_latched() {
            protocol.core().keep_name(record, stamp);
        }
        self.persist(|| protocol.release(record, footprint, stamp))
    }

    /// Releases the caller's own commit, which has left the graph. Checks the retention limit if
    /// the commit's stamps make that due.
    #[inline(always)]
    pub(crate) fn release_own(&mut self, record: &Arc<Record>, footprint: &mut P::Footprint) {
        if self.release(record, footprint) == Added::LimitIsDue {
            self.enforce_limit();
        }
    }

    /// If the graph is past the retention limit, expires the transactions that are to blame, and
    /// starts freeing what they held back.
    #[cold]
    fn enforce_limit(&mut self) {
        let (core, Retention { limit, cascade, .. }) =
            (self.protocol.core(), self.protocol.retention());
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

    /// Frees what the caller's own transaction held back. The caller does all of that work, unless
    /// the queue has another backlog too.
    #[inline]
    pub(crate) fn free(&mut self, released: Released) {
        if !released.is_empty() {
            self.cascade(released, Share::Whole);
        }
    }

    /// Frees one slice of what another transaction held back. The rest is left to the queue's
    /// owner, or to the freeing thread.
    pub(crate) fn free_for_another(&mut self, released: Released) {
        if !released.is_empty() {
            self.cascade(released, Share::Slice);
        }
    }

    /// Cleans up after the caller's own commit, which was retained. The part of `footprint` that
    /// must stay goes into the record, and the rest is released. The commit then helps with any
    /// queued cascade, and checks the retention limit.
    #[cold]
    pub(crate) fn retain(&mut self, record: &Arc<Record>, footprint: &mut P::Footprint) {
        let (protocol, core) = (self.protocol, self.protocol.core());
        let note = AssertUnwindSafe(|| protocol.note_retained(footprint));
        self.panic = self.panic.take().or(panic::catch_unwind(note).err());
        let (retained, bytes) = P::take_retained(footprint);
        if let Some(mut retained) = core.store_footprint(record, retained, bytes) {
            // The commit has left the graph in the meantime, so nobody else will release this.
            self.release(record, &mut retained);
        }
        self.release(record, footprint);
        let cascade = &protocol.retention().cascade;
        if cascade.is_queued() {
            self.release_all(cascade.help(core, bytes));
        }
        self.enforce_limit();
    }

    /// Takes the caller's own uncommitted transaction out of the graph, frees what it held back,
    /// and releases its footprint.
    #[cold]
    pub(crate) fn abort(&mut self, record: &Arc<Record>, footprint: &mut P::Footprint) {
        self.free(self.protocol.core().withdraw(record, Phase::Aborted));
        self.release(record, footprint);
        tracing::trace!(target: "sgt", txn = record.id().0, "abort");
    }

    /// Runs as much of the cascade from `released` as `share` allows.
    #[cold]
    fn cascade(&mut self, released: Released, share: Share) {
        let started =
            (self.protocol.retention().cascade).start(self.protocol.core(), released, share);
        self.go_on_with_cascade(started, share);
    }

    /// Takes the result of `Cascade::start`, and frees that first slice. If the caller has become
    /// the queue's owner, it goes on for as long as the queue holds only the backlog of its own
    /// transaction. Any other work goes to the freeing thread.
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
        ) = (self.protocol.core(), self.protocol.retention());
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

    /// Works off the whole queue, as its owner.
    fn finish_cascade(&mut self) {
        while let Some(departed) = self
            .protocol
            .retention()
            .cascade
            .next_slice(self.protocol.core())
        {
            self.release_all(departed);
        }
    }

    /// Has the protocol free each footprint and each dead generation.
    fn release_all(&mut self, departed: Vec<Departed>) {
        const ONE_TYPE: &str = "one type a core";
        let protocol = self.protocol;
        for Departed { remains, .. } in departed {
            match remains {
                Remains::Footprint(record, mut footprint) => {
                    self.release(&record, footprint.downcast_mut().expect(ONE_TYPE));
                }
                Remains::Stamps(mut stamps) => {
                    let stamps = stamps.downcast_mut().expect(ONE_TYPE);
                    self.persist(|| protocol.sweep(stamps));
                }
            }
        }
    }

    /// Passes on the first panic that was caught, unless the thread is already unwinding.
    #[inline]
    pub(crate) fn finish(self) {
        if let Some(panic) = self.panic
            && !std::thread::panicking()
        {
            panic::resume_unwind(panic);
        }
    }
}

/// The work of the freeing thread. That thread has no caller to pass a panic to, and the panic hook
/// has already reported it, so this does not call [`Cleanup::finish`].
impl<P: Releasing> Job for P {
    fn run(&self) {
        Cleanup::new(self).finish_cascade();
    }
}

//! What other threads can see of a transaction.

use std::sync::Arc;

use super::attachments::Attachments;
use super::edge_list::{Edges, Neighbour};
use super::flags::{Flag, Flags, Kind};
use super::names::Names;
use super::outcome::Outcome;
use super::phase::{Phase, PhaseWord};
use super::reason::Step;
use super::signals::Signals;
use super::size::RetainedCount;
use super::snapshots::{Epoch, Snapshot};
use super::ticks::{AtomicTick, Tick};
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::{AtomicU64, fence};
use crate::wait::{Event, Latch, LatchGuard, Wakeups};
use crate::{Error, TxnId, TxnName};

/// A transaction or a clock vertex.
///
/// A record is reused only when no key, edge or waiter refers to it, so such a reference always
/// means the same transaction. A reference from the registry is the exception: it may be taken just
/// as the record is reused, so its holder has to check the id.
pub(crate) struct Record {
    id: AtomicU64,
    phase: PhaseWord,
    pub(crate) flags: Flags,
    /// The earliest tick that this transaction or a direct successor has made, or `NEVER`. Every
    /// transaction that began after that tick follows this one. A clock vertex has its own tick
    /// here. While the record is in use, this changes only under the clock's latch.
    pub(super) horizon: AtomicTick,
    /// The [`RetainedCount`] at which the transaction was retained.
    retained_at: AtomicU64,
    parts: Latch<Parts>,
    pub(crate) signals: Signals,
}

/// The parts of a record that its latch guards.
#[derive(Default)]
pub(crate) struct Parts {
    pub(crate) edges: Edges<Record>,
    pub(super) outcome: Outcome,
    pub(crate) attachments: Attachments,
    /// Set by [`Record::watch`]. Until then a change of phase need not notify anybody.
    is_watched: bool,
}

impl Neighbour for Record {
    fn is_in_graph(&self) -> bool {
        self.phase().is_in_graph()
    }
}

impl Parts {
    /// The name of `record`, whose parts these are.
    pub(crate) fn name(&self, record: &Record) -> TxnName {
        let label = (self.attachments.get::<Names>()).and_then(|names| names.label.clone());
        let id = record.id();
        TxnName { id, label }
    }

    /// The step from `record`, whose parts these are, to a transaction that it precedes for
    /// `cause`.
    pub(super) fn step(&self, record: &Record, cause: Cause) -> Step {
        let names = self.attachments.get::<Names>();
        Step {
            name: self.name(record),
            nested_in: names.map_or_else(Box::default, |names| names.nested_in.clone()),
            cause,
        }
    }

    /// True if anybody has ever waited for the transaction.
    pub(crate) fn is_watched(&self) -> bool {
        self.is_watched
    }

    /// The memory that a retained transaction's footprint is counted as.
    pub(crate) fn footprint_bytes(&self) -> u64 {
        match self.outcome {
            Outcome::Retained { bytes, .. } => bytes,
            _ => 0,
        }
    }
}

impl Record {
    pub(super) fn new() -> Self {
        Self::with_id(TxnId(0))
    }

    /// A clock vertex that has yet to be given its tick. It counts as a retained commit.
    pub(super) fn clock_vertex(id: TxnId) -> Self {
        let record = Self::with_id(id);
        record.phase.set(Phase::Retained);
        record
    }

    fn with_id(id: TxnId) -> Self {
        Self {
            id: AtomicU64::new(id.0),
            phase: PhaseWord::idle(),
            flags: Flags::default(),
            horizon: AtomicTick::new(Tick::NEVER),
            retained_at: AtomicU64::new(0),
            parts: Latch::default(),
            signals: Signals::new(),
        }
    }

    /// Gives an idle record to a new transaction.
    #[inline]
    pub(super) fn start(&self, id: TxnId, kind: Kind, has_era: bool) {
        self.flags.start(kind, has_era);
        self.id.store(id.0, Relaxed);
        self.phase.start(match kind {
            Kind::ReadOnly => Phase::ReadOnly,
            Kind::Bare | Kind::Attempt | Kind::TaskAttempt => Phase::Active,
        });
    }

    /// Orders the reuse of a record after its last use by another thread, which has dropped its
    /// reference since.
    #[inline]
    pub(crate) fn reclaim(&self) {
        fence(Acquire);
        // A model checker does not see that dropping an `Arc` releases, so there the latch orders
        // the two threads.
        if crate::MODELLED {
            drop(self.parts.lock());
        }
    }

    /// Clears what the last transaction left in the record.
    pub(crate) fn reset(&self) {
        *self.latch() = Parts::default();
        self.horizon.set(Tick::NEVER);
    }

    /// Takes the record's latch. From then on the transaction cannot commit by
    /// [`Self::leave_uncontended`].
    #[inline]
    pub(crate) fn latch(&self) -> LatchGuard<'_, Parts> {
        let parts = self.parts.lock();
        self.phase.note_latched();
        parts
    }

    /// False if nobody has taken the latch during this transaction. It then has no edge, waiter,
    /// attachment or snapshot.
    #[inline]
    pub(crate) fn was_latched(&self) -> bool {
        self.phase.was_latched()
    }

    #[inline]
    pub(crate) fn id(&self) -> TxnId {
        TxnId(self.id.load(Relaxed))
    }

    #[inline]
    pub(crate) fn phase(&self) -> Phase {
        self.phase.get()
    }

    /// Changes the phase of a latched record. Returns its waiters, to be woken once the caller
    /// holds no latch.
    #[inline]
    pub(super) fn set_phase(&self, parts: &mut Parts, phase: Phase) -> Wakeups {
        self.phase.set(phase);
        parts.attachments.tell_of_phase(self.id(), phase);
        if parts.is_watched {
            self.signals.notify()
        } else {
            Wakeups::default()
        }
    }

    /// Commits an open transaction whose latch was never taken. Returns false, having changed
    /// nothing, for any other.
    #[inline]
    pub(super) fn leave_uncontended(&self) -> bool {
        self.phase.leave_uncontended()
    }

    /// Moves to `Writing`, so that the transaction cannot be expired. Returns false if it has been
    /// evicted already.
    #[inline]
    pub(crate) fn start_writing(&self) -> bool {
        self.phase() == Phase::Writing || self.phase.leave_active(Phase::Writing)
    }

    /// Moves a latched record from `Active` to `Expired`. Returns false in any other phase, as when
    /// [`Self::start_writing`] has won the race.
    pub(crate) fn start_expiring(&self) -> bool {
        self.phase.leave_active(Phase::Expired)
    }

    /// Moves to `Sleeping`, until another transaction overwrites something that this one has read.
    /// Returns false if that has happened already.
    ///
    /// Such an overwrite is an outgoing edge, and edges are added under the latch. So an earlier
    /// one is seen here, and a later one finds the transaction `Sleeping` and ends it.
    pub(crate) fn start_sleeping(&self) -> bool {
        let mut parts = self.latch();
        if self.phase() != Phase::Active || parts.edges.live_successors().next().is_some() {
            return false;
        }
        let claimants = self.set_phase(&mut parts, Phase::Sleeping);
        drop((parts, claimants));
        true
    }

    /// True if the transaction is `Active`, and nobody has overwritten anything that it has read.
    pub(crate) fn has_current_reads(&self) -> bool {
        let parts = self.was_latched().then(|| self.latch());
        self.phase() == Phase::Active
            && parts.is_none_or(|parts| parts.edges.live_successors().next().is_none())
    }

    /// The event to wait on for this transaction. From now on every change of its phase notifies
    /// that event.
    pub(crate) fn watch(&self) -> &Event {
        self.latch().is_watched = true;
        self.signals.changed()
    }

    /// True if the transaction is a [`Kind::Attempt`] or a [`Kind::TaskAttempt`].
    #[inline]
    pub(crate) fn is_attempt(&self) -> bool {
        self.flags.has(Flag::Attempt)
    }

    /// True if an async retry helper runs the transaction, so that its thread belongs to an
    /// executor.
    #[inline]
    pub(crate) fn is_in_task(&self) -> bool {
        self.flags.has(Flag::Task)
    }

    #[inline]
    pub(crate) fn is_declared_read_only(&self) -> bool {
        matches!(self.phase(), Phase::ReadOnly | Phase::Snapshot)
    }

    /// True if another transaction has put this one out of the graph.
    #[inline]
    pub(crate) fn is_evicted(&self) -> bool {
        self.phase.is_evicted()
    }

    /// True if the transaction is open. An eviction or a change to a snapshot that is under way is
    /// waited for first.
    pub(crate) fn is_still_open(&self) -> bool {
        let _parts = self.was_latched().then(|| self.latch());
        self.phase().is_open()
    }

    /// The error that an evicted transaction is to fail with.
    #[cold]
    pub(crate) fn eviction(&self) -> Error {
        self.failure()
            .expect("whoever evicts a transaction leaves the error")
    }

    /// The cycle that the transaction failed on, or the cause of its eviction.
    pub(crate) fn failure(&self) -> Option<Error> {
        match &self.was_latched().then(|| self.latch())?.outcome {
            Outcome::Failed(error) => Some(Error::clone(error)),
            _ => None,
        }
    }

    /// Saves `error` where other threads can read it, with [`Self::failure`].
    pub(crate) fn set_failure(&self, error: Error) {
        self.latch().outcome = Outcome::Failed(Box::new(error));
    }

    /// The epoch in which a transaction that was retained left the graph. This takes the latch, so
    /// `None` means that it will leave after every snapshot that is open now.
    pub(crate) fn left_at(&self) -> Option<Epoch> {
        match self.latch().outcome {
            Outcome::Left(epoch) => Some(epoch),
            _ => None,
        }
    }

    /// The snapshot that the transaction has become, if any. This takes the latch, so it waits for
    /// one that is being opened.
    pub(crate) fn snapshot(&self) -> Option<Snapshot> {
        match self.latch().outcome {
            Outcome::Snapshot(snapshot) => Some(snapshot),
            _ => None,
        }
    }

    /// When the transaction was retained. The answer is meaningless for one that never was.
    pub(crate) fn retained_at(&self) -> RetainedCount {
        RetainedCount(self.retained_at.load(Relaxed))
    }

    pub(super) fn set_retained_at(&self, moment: RetainedCount) {
        self.retained_at.store(moment.0, Relaxed);
    }

    /// True if a clock vertex existed when the transaction began. Without an era it leaves no
    /// stamp.
    #[inline]
    pub(crate) fn has_era(&self) -> bool {
        self.flags.has(Flag::HasEra)
    }

    /// True if the transaction `id` began after a tick by this transaction, or by a direct
    /// successor of it. A path of committed vertices then leads from this one to `id`, and no edge
    /// is needed (rule 3).
    #[inline]
    pub(crate) fn precedes_by_clock(&self, id: TxnId) -> bool {
        self.horizon.get().precedes(id)
    }

    /// The first tick of this transaction or of a direct successor, or `NEVER`.
    pub(crate) fn horizon(&self) -> Tick {
        self.horizon.get()
    }

    /// A tick such that every transaction that began after it follows this commit. Returns `NEVER`
    /// until the transaction has committed, and it or a direct successor has ticked.
    pub(crate) fn commit_tick(&self) -> Tick {
        match self.phase() {
            Phase::Retained | Phase::Left => self.horizon.get(),
            _ => Tick::NEVER,
        }
    }

    pub(crate) fn name(&self) -> TxnName {
        self.latch().name(self)
    }

    /// The transaction's label. This leaves a record that was never latched as it is.
    pub(crate) fn label(&self) -> Option<Arc<str>> {
        (!crate::MODELLED && self.was_latched()).then(|| self.name().label)?
    }

    pub(crate) fn set_label(&self, label: Arc<str>) {
        self.latch().attachments.get_mut::<Names>().label = Some(label);
    }

    /// Notes the transactions in whose retry closures this one began.
    pub(crate) fn set_nested_in(&self, outer: Box<[TxnId]>) {
        self.latch().attachments.get_mut::<Names>().nested_in = outer;
    }

    /// Tells this record from every other, and gives the order in which records are latched.
    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.parts.rank()
    }

    #[inline]
    pub(crate) fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    /// Empties `slot` if it holds this record, and returns whether it did.
    #[inline]
    pub(crate) fn remove_from(&self, slot: &mut Option<Arc<Self>>) -> bool {
        slot.take_if(|held| self.is(held)).is_some()
    }

    /// True if anything but its owner and the registry refers to the record. If nothing does, only
    /// the registry can give out a new reference.
    #[inline]
    pub(crate) fn is_shared(self: &Arc<Self>) -> bool {
        Arc::strong_count(self) > 2
    }

    /// True if `slot` holds this record.
    #[inline]
    pub(crate) fn is_in(&self, slot: &Option<Arc<Self>>) -> bool {
        slot.as_ref().is_some_and(|held| self.is(held))
    }
}

//! What other threads can see of a transaction.

use std::any::Any;
use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use foldhash::fast::FixedState;
use smallvec::SmallVec;

use super::explanation::Reason;
use super::overtaking::RetainedCount;
use super::phase::LATCHED;
use super::{AtomicTick, Awaited, Epoch, KeyQueue, Phase, Protection, Snapshot, Tick};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU8, AtomicU64, fence};
use crate::topology::VertexHandle;
use crate::wait::{Event, Latch, LatchGuard, Wakeups};
use crate::{Cycle, TxnId, TxnName};

/// How a transaction was begun.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// By `begin`. Priority has no hold over it.
    Bare,
    /// Declared read-only.
    ReadOnly,
    /// By a retry helper, or with [`Attempts`](crate::Attempts).
    Attempt,
    /// By an async retry helper. Its blocking calls do not wait.
    TaskAttempt,
}

/// A fact about a transaction.
#[derive(Clone, Copy)]
pub(super) enum Flag {
    Attempt = 1,
    /// It has been given a [`Protection`], which may have ended since.
    Protected = 2,
    Prepared = 4,
    /// It is to pass the queue that it waits in. Unlike the others, this is cleared by each call.
    Unqueued = 8,
    /// A clock vertex existed as it began.
    HasEra = 16,
    /// It has [excluded](Record::exclude_from_ranges) a cell from its ranges.
    Excludes = 32,
    Task = 64,
    HoldsOthersUp = 128,
}

/// A transaction or a clock vertex.
///
/// A record is reused only when no key, edge or waiter refers to it, so a reference to it always
/// means the same transaction.
pub(crate) struct Record {
    id: AtomicU64,
    /// Changes under the latch, except in [`Self::start`], [`Self::leave_active`] and
    /// [`Self::leave_uncontended`].
    phase: AtomicU8,
    /// The [`LoadToken`](super::LoadToken) of the in-place read under way.
    pub(super) loading: AtomicU64,
    /// The first tick that it or a direct successor has made. For a clock vertex, its own. It changes under the chain's
    /// latch.
    pub(super) horizon: AtomicTick,
    /// How many commits were retained before its own, in phase `Retained`.
    pub(super) retained_at: AtomicU64,
    /// The id of the transaction that it is waiting for, or 0. It is only a hint, so a model checker
    /// need not see it.
    pub(super) waiting_for: std::sync::atomic::AtomicU64,
    /// A set of [`Flag`]s. A latch comes between a write and any read by another thread that must see
    /// it, so a model checker need not see it either.
    flags: std::sync::atomic::AtomicU8,
    /// How many claims it has lost while open, wrapping. `changed` is notified after it.
    pub(super) lost_claims: std::sync::atomic::AtomicU32,
    links: Latch<Links>,
    /// Notified when `phase`, `loading` or `lost_claims` changes, a flag that ends a wait is set, or its call leaves a queue.
    pub(super) changed: Event,
}

/// The part of a record that its latch guards.
#[derive(Default)]
pub(super) struct Links {
    pub(super) vertex: Option<VertexHandle>,
    /// Its incoming edges, and how many of those [hold](super::contraction) it.
    pub(super) incoming: usize,
    pub(super) holding: usize,
    pub(super) is_anchored: bool,
    /// Outgoing edges, some perhaps to transactions that have since aborted.
    pub(super) successors: Vec<Successor>,
    /// How many commits had been retained when it got the first of those.
    pub(super) overtaken_at: RetainedCount,
    /// When it left, in phase `Left`.
    pub(super) epoch: Epoch,
    /// What it reads, in phase `Snapshot`.
    pub(super) snapshot: Option<Snapshot>,
    /// Whether any transaction has waited for it. If not, `changed` has no waiter.
    pub(super) is_awaited: bool,
    /// Whether it has been on either side of a wait that outlasted its spin.
    pub(super) has_stalled: bool,
    /// Those that were open when it followed them. Its tick, if it makes one, is their horizon too.
    pub(super) open_predecessors: SmallVec<[Arc<Record>; 1]>,
    /// Whether it is a bare transaction in a call that waits.
    pub(super) is_blocked: bool,
    /// The cycle that it failed on, or was wounded to break.
    pub(super) fatal_cycle: Option<Cycle>,
    /// When an attempt got its vertex.
    pub(super) linked_at: Option<Instant>,
    /// A retained transaction's footprint, for whoever frees it to release.
    pub(super) footprint: Option<Box<dyn Any + Send>>,
    pub(super) footprint_bytes: u64,
    pub(super) rare: Option<Box<Rare>>,
}

/// What few transactions have. Every retained commit pays for two records, so it is kept apart.
#[derive(Default)]
pub(super) struct Rare {
    label: Option<Arc<str>>,
    pub(super) awaiting: Option<Awaited>,
    /// The queue in which its call has a place.
    pub(super) queue: Option<Arc<KeyQueue>>,
    /// The transactions in whose retry closures this one began.
    pub(super) nested_in: Box<[TxnId]>,
    pub(super) protection: Option<Arc<Protection>>,
    /// The protected transactions that it has followed.
    pub(super) follows_protected: Vec<Arc<Record>>,
    /// The limit in bytes, if that is what it was expired by.
    pub(super) passed_byte_limit: Option<usize>,
    /// The cells, by address, that its scans passed without reading, because it had written them.
    unread: HashSet<usize, FixedState>,
}

pub(super) struct Successor {
    pub(super) target: Arc<Record>,
    pub(super) reason: Reason,
    /// Whether it counts in its target's `holding`.
    pub(super) holds: bool,
}

impl Successor {
    pub(super) fn is_live(&self) -> bool {
        self.target.phase().is_in_graph()
    }
}

impl Links {
    pub(super) fn queue(&self) -> Option<&Arc<KeyQueue>> {
        self.rare.as_ref()?.queue.as_ref()
    }

    pub(super) fn stop_awaiting(&mut self) {
        if let Some(rare) = &mut self.rare {
            rare.awaiting = None;
        }
    }

    pub(super) fn rare_mut(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    pub(super) fn live_successors(&self) -> impl DoubleEndedIterator<Item = &Successor> {
        self.successors.iter().filter(|edge| edge.is_live())
    }

    pub(super) fn name(&self, record: &Record) -> TxnName {
        TxnName {
            id: record.id(),
            label: self.rare.as_ref().and_then(|rare| rare.label.clone()),
        }
    }
}

impl Record {
    pub(super) fn new() -> Self {
        Self {
            id: AtomicU64::new(0),
            phase: AtomicU8::new(Phase::Aborted as u8),
            loading: AtomicU64::new(0),
            horizon: AtomicTick::new(Tick::NEVER),
            retained_at: AtomicU64::new(0),
            waiting_for: 0.into(),
            flags: 0.into(),
            lost_claims: 0.into(),
            links: Latch::default(),
            changed: Event::default(),
        }
    }

    /// A clock vertex that has yet to be given its tick.
    pub(super) fn clock_vertex(id: TxnId) -> Self {
        let record = Self::new();
        record.id.store(id.0, Relaxed);
        record.phase.store(Phase::Retained as u8 | LATCHED, Relaxed);
        record
    }

    /// Takes the latch. From then on the transaction cannot use
    /// [`Self::leave_uncontended`].
    #[inline]
    pub(super) fn latch(&self) -> LatchGuard<'_, Links> {
        let links = self.links.lock();
        if !self.was_latched() {
            self.phase.fetch_or(LATCHED, AcqRel);
        }
        links
    }

    /// A record that was never latched has no edge, waiter, label or snapshot, because adding any
    /// of those takes the latch.
    #[inline]
    pub(crate) fn was_latched(&self) -> bool {
        self.phase.load(Acquire) & LATCHED != 0
    }

    /// Commits an open transaction whose latch was never taken, and says whether it was one.
    #[inline]
    pub(super) fn leave_uncontended(&self) -> bool {
        let now = self.phase.load(Relaxed);
        now <= Phase::ReadOnly as u8
            && (self.phase)
                .compare_exchange(now, Phase::Left as u8, AcqRel, Relaxed)
                .is_ok()
    }

    /// Orders the reuse of a record after its last use by a thread that has let go of it.
    #[inline]
    pub(crate) fn reclaim(&self) {
        fence(Acquire);
        // A model checker does not see `Arc`'s drop release, so order the two threads by the latch.
        if crate::MODELLED {
            drop(self.links.lock());
        }
    }

    /// Gives an idle record to a new transaction.
    #[inline]
    pub(super) fn start(&self, id: TxnId, kind: Kind, has_era: bool) {
        let (phase, flags) = match kind {
            Kind::Bare => (Phase::Active, 0),
            Kind::ReadOnly => (Phase::ReadOnly, 0),
            Kind::Attempt => (Phase::Active, Flag::Attempt as u8),
            Kind::TaskAttempt => (Phase::Active, Flag::Attempt as u8 | Flag::Task as u8),
        };
        self.flags
            .store(flags | (u8::from(has_era) * Flag::HasEra as u8), Relaxed);
        self.id.store(id.0, Relaxed);
        self.phase.store(phase as u8, Release);
    }

    #[inline]
    pub(crate) fn id(&self) -> TxnId {
        TxnId(self.id.load(Relaxed))
    }

    #[inline]
    pub(crate) fn phase(&self) -> Phase {
        Phase::from_byte(self.phase.load(Acquire))
    }

    /// Changes the phase, and returns whoever waits for that.
    #[inline]
    pub(super) fn set_phase(&self, links: &mut Links, phase: Phase) -> Wakeups {
        self.phase.store(phase as u8 | LATCHED, Release);
        let has_ended = matches!(phase, Phase::Aborted | Phase::Retained | Phase::Left);
        if has_ended && let Some(queue) = links.rare.as_mut().and_then(|rare| rare.queue.take()) {
            queue.forget(self);
        }
        if links.is_awaited {
            self.changed.notify()
        } else {
            Wakeups::default()
        }
    }

    #[inline]
    pub(super) fn has(&self, flag: Flag) -> bool {
        self.flags.load(Relaxed) & flag as u8 != 0
    }

    pub(super) fn clear(&self, flag: Flag) {
        self.flags.fetch_and(!(flag as u8), Relaxed);
    }

    pub(super) fn set(&self, flag: Flag) {
        self.flags.fetch_or(flag as u8, Relaxed);
    }

    #[inline]
    pub(crate) fn is_attempt(&self) -> bool {
        self.has(Flag::Attempt)
    }

    /// Whether an async retry helper runs it, so that its thread belongs to an executor.
    #[inline]
    pub(crate) fn is_in_task(&self) -> bool {
        self.has(Flag::Task)
    }

    #[inline]
    pub(crate) fn is_declared_read_only(&self) -> bool {
        matches!(self.phase(), Phase::ReadOnly | Phase::Snapshot)
    }

    /// The cycle that it failed on, if it has.
    pub(crate) fn fatal_cycle(&self) -> Option<Cycle> {
        self.was_latched()
            .then(|| self.latch().fatal_cycle.clone())?
    }

    pub(crate) fn set_fatal_cycle(&self, cycle: Cycle) {
        self.latch().fatal_cycle = Some(cycle);
    }

    /// When an attempt got its first edge. Reading the clock at every `begin` would cost too much.
    pub(crate) fn linked_at(&self) -> Option<Instant> {
        self.latch().linked_at
    }

    /// Moves from `Active` to `phase`. Pinning and expiry race through this, and one wins.
    #[inline]
    pub(super) fn leave_active(&self, phase: Phase) -> bool {
        let change = |now: u8| {
            (now & !LATCHED == Phase::Active as u8).then_some(now & LATCHED | phase as u8)
        };
        self.phase.fetch_update(AcqRel, Acquire, change).is_ok()
    }

    /// Whether another transaction has put it out of the graph.
    #[inline]
    pub(crate) fn is_evicted(&self) -> bool {
        self.phase.load(Acquire) & !LATCHED >= Phase::Expired as u8
    }

    /// Protects the transaction from expiry, unless it has been evicted already.
    #[inline]
    pub(crate) fn pin(&self) -> bool {
        self.phase() == Phase::Pinned || self.leave_active(Phase::Pinned)
    }

    /// When it left, if it was retained and has left.
    ///
    /// This takes the latch, so `None` means that it will leave after every open snapshot.
    pub(crate) fn left_at(&self) -> Option<Epoch> {
        let links = self.latch();
        (self.phase() == Phase::Left).then_some(links.epoch)
    }

    /// What it reads, if it has become a snapshot. This takes the latch, so it waits for one that is being opened.
    pub(crate) fn snapshot(&self) -> Option<Snapshot> {
        self.latch().snapshot
    }

    /// Whether it is open, once any eviction or snapshot that is under way has changed its phase.
    pub(crate) fn is_still_open(&self) -> bool {
        let _links = self.was_latched().then(|| self.latch());
        self.phase().is_open()
    }

    pub(crate) fn name(&self) -> TxnName {
        self.latch().name(self)
    }

    pub(crate) fn set_label(&self, label: Arc<str>) {
        self.latch().rare_mut().label = Some(label);
    }

    /// Notes that its ranges do not count as a read of the cell at this address.
    pub(crate) fn exclude_from_ranges(&self, cell: usize) {
        self.latch().rare_mut().unread.insert(cell);
        self.set(Flag::Excludes);
    }

    pub(crate) fn excludes_from_ranges(&self, cell: usize) -> bool {
        self.has(Flag::Excludes)
            && (self.latch().rare.as_ref()).is_some_and(|rare| rare.unread.contains(&cell))
    }

    /// Whether it keeps memory in proportion to its transaction's keys, until it is reset.
    pub(crate) fn holds_key_sets(&self) -> bool {
        self.has(Flag::Protected) || self.has(Flag::Excludes)
    }

    /// Clears what the last transaction left, for the next.
    pub(crate) fn reset(&self) {
        *self.latch() = Links::default();
        self.horizon.set(Tick::NEVER);
    }

    pub(crate) fn set_nested_in(&self, outer: Box<[TxnId]>) {
        self.latch().rare_mut().nested_in = outer;
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.links.rank()
    }

    #[inline]
    pub(crate) fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }

    #[inline]
    pub(crate) fn is_in(&self, slot: &Option<Arc<Self>>) -> bool {
        slot.as_ref().is_some_and(|held| self.is(held))
    }
}

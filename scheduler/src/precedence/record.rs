//! What other threads can see of a transaction.

use std::any::Any;
use std::sync::Arc;

use super::Stamp;
use crate::cycle::Cause;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicU8, AtomicU64, fence};
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::topology::VertexHandle;
use crate::{TxnId, TxnName};

/// Where a transaction is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Phase {
    /// Open.
    Active,
    /// Open, with in-place writes or prepared, so it cannot be expired.
    Pinned,
    /// Open and declared read-only. It gains outgoing edges only while it has an incoming one.
    ReadOnly,
    /// Open and parked in the STM's `retry`. It has no outgoing edge; the first one wakes it.
    Sleeping,
    /// Committed, with an incoming edge.
    Retained,
    /// Committed and out of the graph.
    Left,
    /// Declared read-only and out of the graph, reading a snapshot.
    Snapshot,
    /// Out of the graph after an error. It keeps its written keys until the engine has undone them.
    Failed,
    /// Put out of the graph by the retention limit. Its owner may not know yet.
    Expired,
    /// Ended without committing.
    Aborted,
}

/// Set beside the phase once anybody has taken the record's latch.
const LATCHED: u8 = 0x10;

impl Phase {
    #[inline]
    fn from_byte(byte: u8) -> Self {
        match byte & !LATCHED {
            0 => Self::Active,
            1 => Self::Pinned,
            2 => Self::ReadOnly,
            3 => Self::Sleeping,
            4 => Self::Retained,
            5 => Self::Left,
            6 => Self::Snapshot,
            7 => Self::Failed,
            8 => Self::Expired,
            _ => Self::Aborted,
        }
    }

    /// In the graph and not committed.
    #[inline]
    pub(crate) fn is_open(self) -> bool {
        matches!(
            self,
            Self::Active | Self::Pinned | Self::ReadOnly | Self::Sleeping
        )
    }

    #[inline]
    pub(crate) fn is_in_graph(self) -> bool {
        self.is_open() || self == Self::Retained
    }

    /// Whether its in-place writes are neither committed nor undone.
    #[inline]
    pub(crate) fn holds_writes(self) -> bool {
        matches!(self, Self::Pinned | Self::Failed)
    }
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
    /// The number of the clock vertex that precedes it, or 0.
    pub(super) clock_before: AtomicU64,
    /// The number of the clock vertex that its commit made, or `u64::MAX`.
    pub(super) clock_after: AtomicU64,
    /// How many commits were retained before its own, in phase `Retained`.
    pub(super) retained_at: AtomicU64,
    /// The id of the transaction that it is waiting for, or 0. It is only a hint, so a model checker
    /// need not see it.
    pub(super) waiting_for: std::sync::atomic::AtomicU64,
    links: Mutex<Links>,
    /// Signalled when `phase` or `loading` changes.
    pub(super) changed: Condvar,
}

/// The part of a record that its latch guards.
#[derive(Default)]
pub(super) struct Links {
    pub(super) vertex: Option<VertexHandle>,
    pub(super) incoming: usize,
    /// Outgoing edges, some perhaps to transactions that have since aborted.
    pub(super) successors: Vec<Successor>,
    /// When it left, in phases `Left` and `Snapshot`.
    pub(super) stamp: Stamp,
    pub(super) label: Option<Arc<str>>,
    /// The transactions in whose retry closures this one began.
    pub(super) nested_in: Box<[TxnId]>,
    /// The claimant it is waiting for.
    pub(super) awaiting: Option<Arc<Record>>,
    /// A retained transaction's footprint, for whoever frees it to release.
    pub(super) footprint: Option<Box<dyn Any + Send>>,
}

pub(super) struct Successor {
    pub(super) target: Arc<Record>,
    pub(super) cause: Cause,
}

impl Successor {
    pub(super) fn is_live(&self) -> bool {
        self.target.phase().is_in_graph()
    }
}

impl Links {
    pub(super) fn live_successors(&self) -> impl Iterator<Item = &Successor> {
        self.successors.iter().filter(|edge| edge.is_live())
    }

    pub(super) fn name(&self, record: &Record) -> TxnName {
        TxnName {
            id: record.id(),
            label: self.label.clone(),
        }
    }
}

impl Record {
    pub(super) fn new() -> Self {
        Self {
            id: AtomicU64::new(0),
            phase: AtomicU8::new(Phase::Aborted as u8),
            loading: AtomicU64::new(0),
            clock_before: AtomicU64::new(0),
            clock_after: AtomicU64::new(u64::MAX),
            retained_at: AtomicU64::new(0),
            waiting_for: 0.into(),
            links: Mutex::new(Links::default()),
            changed: Condvar::new(),
        }
    }

    /// Takes the latch. From then on the transaction cannot use
    /// [`Self::leave_uncontended`].
    #[inline]
    pub(super) fn latch(&self) -> MutexGuard<'_, Links> {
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
    pub(crate) fn start(&self, id: TxnId, phase: Phase) {
        self.id.store(id.0, Relaxed);
        self.clock_before.store(0, Relaxed);
        self.clock_after.store(u64::MAX, Relaxed);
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

    /// Changes the phase and wakes whoever waits for that. `_latched` proves the latch is held.
    #[inline]
    pub(super) fn set_phase(&self, _latched: &mut Links, phase: Phase) {
        self.phase.store(phase as u8 | LATCHED, Release);
        self.changed.notify_all();
    }

    /// Moves from `Active` to `phase`. Pinning and expiry race through this, and one wins.
    #[inline]
    pub(super) fn leave_active(&self, phase: Phase) -> bool {
        let change = |now: u8| {
            (now & !LATCHED == Phase::Active as u8).then_some(now & LATCHED | phase as u8)
        };
        self.phase.fetch_update(AcqRel, Acquire, change).is_ok()
    }

    #[inline]
    pub(crate) fn has_expired(&self) -> bool {
        self.phase.load(Acquire) & !LATCHED == Phase::Expired as u8
    }

    /// Protects the transaction from expiry, unless it has expired already.
    #[inline]
    pub(crate) fn pin(&self) -> bool {
        self.phase() == Phase::Pinned || self.leave_active(Phase::Pinned)
    }

    /// When it left, if it was retained and has left, or has become a snapshot.
    ///
    /// This takes the latch, so `None` means that it will leave after every open snapshot.
    pub(crate) fn departure(&self) -> Option<Stamp> {
        let links = self.latch();
        matches!(self.phase(), Phase::Left | Phase::Snapshot).then_some(links.stamp)
    }

    pub(crate) fn name(&self) -> TxnName {
        self.latch().name(self)
    }

    pub(crate) fn set_label(&self, label: Arc<str>) {
        self.latch().label = Some(label);
    }

    pub(crate) fn forget_names(&self) {
        let mut links = self.latch();
        (links.label, links.nested_in) = Default::default();
    }

    pub(crate) fn set_nested_in(&self, outer: Box<[TxnId]>) {
        self.latch().nested_in = outer;
    }

    #[inline]
    pub(super) fn address(&self) -> usize {
        crate::sync::rank(&self.links)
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

//! Multi-version transactions, shared by the store and the STM.
//!
//! Writes are buffered, and installed at commit as new versions. A read takes the newest version
//! that it can without closing a cycle, so it never fails.

mod accesses;
mod brief;
mod chain;
mod commit;
mod history;
mod reading;

use std::fmt::Debug;
use std::mem;
use std::sync::{Arc, Weak};
use std::time::Duration;

use crossbeam_utils::CachePadded;

use crate::Options;
use crate::lifecycle::{FrontEnd, Txn};
use crate::pool::{self, Engine};
use crate::precedence::{Core, Identity, Phase, Record, Stamp};
use crate::sync::Latch;

use accesses::Access;
use chain::Predecessors;

pub(crate) use accesses::{Accesses, Mark, Position};
pub(crate) use chain::{Chain, Holds, Versions};
pub(crate) use commit::{Haste, commit};
pub(crate) use reading::{Intent, read, read_declared, snapshot_of};

/// One key or variable. `C` is a [`Chain`], or one with its value type erased.
pub(crate) struct Cell<N, C: ?Sized> {
    pub(crate) name: N,
    pub(crate) chain: Latch<C>,
}

pub(crate) type CellOf<D> = Cell<<D as Data>::Name, <D as Data>::Chain>;

/// How the store and the STM differ. The defaults are those of cells with no index around them.
pub(crate) trait Data: Send + Sync + Sized + 'static {
    /// What a cell is called in errors.
    type Name: Debug + Send + Sync + 'static;
    /// A value outside its chain: written but not committed, or about to be dropped.
    type Loose: Send + 'static;
    type Chain: Versions<Self::Loose> + Send + ?Sized + 'static;
    /// The ranges that a transaction has scanned.
    type Scans: Default + Send + 'static;

    /// Those whom writing `value` must follow, though they have not read the cell itself.
    #[inline]
    fn scanners(
        &self,
        _writer: &Record,
        _name: &Self::Name,
        _chain: &Self::Chain,
        _value: &Self::Loose,
    ) -> Vec<Arc<Record>> {
        Vec::new()
    }

    /// Whether a used value is worth keeping to hold another. Dropping it must do nothing else.
    #[inline]
    fn is_reusable(_value: &Self::Loose) -> bool {
        false
    }

    /// Called under the latch when a transaction is done with a cell.
    #[inline]
    fn unpin(_name: &Self::Name) {}

    /// Whether the cell may be worth [`retire`](Self::retire). Called under the latch.
    #[inline]
    fn is_vacant(_name: &Self::Name, _chain: &Self::Chain) -> bool {
        false
    }

    fn retire(&self, _cell: &Arc<CellOf<Self>>) {}

    #[inline]
    fn release_scans(&self, _scans: &mut Self::Scans) {}
}

pub(crate) struct Versioned<D> {
    pub(crate) core: Core,
    pub(crate) data: D,
    claim_wait: Duration,
    /// Held by a commit while it adds edges. Taken after cells' latches.
    ordering: CachePadded<Latch<()>>,
}

/// When a declared read-only transaction that nothing precedes becomes a snapshot.
#[derive(Clone, Copy)]
pub(crate) enum Detach {
    AtOnce,
    /// When it would first hold a writer back, or turns out to be long. Opening a snapshot writes
    /// memory that all threads read, and a short transaction seldom needs one.
    WhenWorthIt,
}

/// Names a version that is kept for a snapshot, so that it is dropped when the snapshot closes.
/// It is weak: a snapshot could see any new variable's first version, but only through a handle.
type Reminder<D> = (Weak<CellOf<D>>, Stamp);

pub(crate) struct Footprint<D: Data> {
    pub(crate) accesses: Accesses<D>,
    pub(crate) scans: D::Scans,
    /// Used values that are [reusable](Data::is_reusable).
    pub(crate) spare: Vec<D::Loose>,
    reminders: Vec<Reminder<D>>,
    /// Values to drop once no latch is held.
    garbage: Vec<D::Loose>,
}

impl<D: Data> Default for Footprint<D> {
    fn default() -> Self {
        Self {
            accesses: Accesses::default(),
            scans: D::Scans::default(),
            spare: Vec::new(),
            reminders: Vec::new(),
            garbage: Vec::new(),
        }
    }
}

impl<D: Data> Versioned<D> {
    pub(crate) fn engine(data: D, options: &Options) -> Engine<Self> {
        Engine::new(Self {
            core: Core::new(options),
            data,
            claim_wait: options.claim_wait,
            ordering: CachePadded::default(),
        })
    }

    #[inline]
    pub(crate) fn begin_read_only(engine: &Engine<Self>, detach: Detach) -> Txn<Self> {
        let txn = Txn::begin(engine);
        let record = &txn.workspace().record;
        record.declare_read_only();
        if let Detach::AtOnce = detach {
            engine.front.core.try_detach(record);
        }
        txn
    }

    /// Whether some snapshot sees the version of `cell` that was the newest during `span`.
    fn keep(&self, cell: &Arc<CellOf<D>>, span: std::ops::Range<Stamp>) -> bool {
        let written = span.start;
        self.core.snapshots.keep::<Reminder<D>>(
            span,
            || (Arc::downgrade(cell), written),
            |(cell, _)| cell.strong_count() > 0,
        )
    }

    #[inline]
    fn tidy(&self, cell: &Arc<CellOf<D>>, change: impl FnOnce(&mut D::Chain)) {
        let mut chain = cell.chain.lock();
        change(&mut chain);
        let vacant = D::is_vacant(&cell.name, &chain);
        drop(chain);
        if vacant {
            self.data.retire(cell);
        }
    }

    #[cold]
    fn close_snapshot(&self, record: &Record, footprint: &mut Footprint<D>) {
        if let Some(stamp) = record.departure() {
            let mut kept = self.core.snapshots.close(stamp);
            footprint.reminders.append(&mut kept);
        }
        while let Some((cell, written)) = footprint.reminders.pop() {
            let Some(cell) = cell.upgrade() else { continue };
            self.tidy(&cell, |chain| {
                let keep = &mut |span| self.keep(&cell, span);
                footprint.garbage.extend(chain.reconsider(written, keep));
            });
        }
        pool::trim(&mut footprint.reminders);
    }
}

impl<D: Data> FrontEnd for Versioned<D> {
    type Footprint = Footprint<D>;

    #[inline]
    fn core(&self) -> &Core {
        &self.core
    }

    #[inline]
    fn release(&self, record: &mut Identity, footprint: &mut Footprint<D>) {
        if record.phase() == Phase::Snapshot {
            self.close_snapshot(record, footprint);
        }
        let garbage = &mut footprint.garbage;
        self.data.release_scans(&mut footprint.scans);
        while let Some(Access {
            cell,
            staged,
            released,
        }) = footprint.accesses.pop()
        {
            if mem::needs_drop::<D::Loose>()
                && let Some(value) = staged
            {
                const MOST_SPARE: usize = 64;
                if D::is_reusable(&value) && footprint.spare.len() < MOST_SPARE {
                    footprint.spare.push(value);
                } else {
                    garbage.push(value);
                }
            }
            if !released {
                self.tidy(&cell, |chain| {
                    chain.release(record, &mut |span| self.keep(&cell, span), garbage);
                    D::unpin(&cell.name);
                });
            }
        }
        footprint.accesses.reset(garbage);
        // One at a time: a second panic while unwinding from the first would end the process.
        while garbage.pop().is_some() {}
        pool::trim(garbage);
    }
}

//! The engines: the three front ends of `sgt`, and their rivals.

mod last_error;
mod locking;
mod mutex;
mod optimistic;
mod rows;
mod scheduler;
mod stepwise;
mod stm;
mod store;
mod unguarded;
mod updates;

use sgt_graph::{Coarse, HandOverHand, Indexed, Lazy, LockFree, Variant};
use sgt_scheduler::{Isolation, Options};

pub(crate) use last_error::LastError;
pub(crate) use mutex::{MutexStepper, Undoable};
pub use stepwise::GraphSize;
pub(crate) use stepwise::{Lifecycle, Steppable, Stepper, Waiting};
pub(crate) use store::fill;
pub(crate) use updates::Updates;
#[cfg(test)]
pub(crate) use updates::tests::is_claimed;

use crate::Error;
use crate::engine::Table;
use optimistic::{Optimistic, Silo, TicToc};

/// A built-in engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EngineKind {
    /// `sgt::Scheduler` over a table of rows.
    Scheduler,
    /// `sgt::Store`.
    Store,
    /// `sgt::stm`, with a variable for each row.
    Stm,
    /// A lock manager over the same table as `Scheduler`.
    TwoPhaseLocking,
    /// Silo's optimistic protocol.
    Occ,
    /// TicToc's optimistic protocol.
    TicToc,
    /// One lock around the table.
    Mutex,
    /// No concurrency control, so it breaks the invariants.
    None,
}

impl EngineKind {
    /// Every engine.
    pub const ALL: &[Self] = &[
        Self::Scheduler,
        Self::Store,
        Self::Stm,
        Self::TwoPhaseLocking,
        Self::Occ,
        Self::TicToc,
        Self::Mutex,
        Self::None,
    ];

    /// Every engine but `None`.
    pub(crate) const CORRECT: &[Self] = Self::ALL.split_at(Self::ALL.len() - 1).0;

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Scheduler => "scheduler",
            Self::Store => "store",
            Self::Stm => "stm",
            Self::TwoPhaseLocking => "2pl",
            Self::Occ => "occ",
            Self::TicToc => "tictoc",
            Self::Mutex => "mutex",
            Self::None => "none",
        }
    }

    /// Whether a [`Tuning`] applies to it. The STM has no settings.
    pub fn is_tunable(self) -> bool {
        matches!(self, Self::Scheduler | Self::Store)
    }

    /// Whether a read-modify-write claims or locks its key before it reads, while other
    /// transactions run. [`Settings::plain`](crate::Settings::plain) affects only these engines.
    pub fn claims_keys(self) -> bool {
        matches!(
            self,
            Self::Scheduler | Self::Store | Self::Stm | Self::TwoPhaseLocking
        )
    }

    /// Whether it has deferred updates, for [`Settings::merge`](crate::Settings::merge).
    pub fn merges(self) -> bool {
        matches!(self, Self::Store | Self::Stm)
    }

    /// An upper estimate.
    pub(crate) fn bytes_per_row(self) -> u128 {
        match self {
            Self::Store => 400,
            Self::Stm => 256,
            _ => 64,
        }
    }

    pub(crate) fn open(
        self,
        table: Table,
        tuning: Tuning,
        updates: Updates,
    ) -> Result<Box<dyn Steppable>, Error> {
        Ok(match self {
            Self::Scheduler => {
                Box::new(scheduler::Scheduled::new(table, tuning.options(), updates))
            }
            Self::Store => Box::new(store::Stored::new(table, tuning.options(), updates)?),
            Self::Stm => Box::new(stm::Variables::new(table, updates)),
            Self::TwoPhaseLocking => Box::new(locking::TwoPhaseLocking::new(table, updates)),
            Self::Occ => Box::new(Optimistic::<Silo>::new(table)),
            Self::TicToc => Box::new(Optimistic::<TicToc>::new(table)),
            Self::Mutex => Box::new(mutex::GlobalLock::new(table)),
            Self::None => Box::new(unguarded::Unguarded::new(table)),
        })
    }
}

/// A concurrent graph variant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GraphKind {
    /// [`Indexed`].
    #[default]
    Indexed,
    /// [`Coarse`].
    Coarse,
    /// [`HandOverHand`].
    HandOverHand,
    /// [`Lazy`].
    Lazy,
    /// [`LockFree`].
    LockFree,
}

impl GraphKind {
    /// Every variant that a scheduler can run on.
    pub const ALL: &[Self] = &[
        Self::Indexed,
        Self::Coarse,
        Self::HandOverHand,
        Self::Lazy,
        Self::LockFree,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Indexed => Indexed::NAME,
            Self::Coarse => Coarse::NAME,
            Self::HandOverHand => HandOverHand::NAME,
            Self::Lazy => Lazy::NAME,
            Self::LockFree => LockFree::NAME,
        }
    }
}

/// The settings of the `scheduler` and `store` engines.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tuning {
    /// The graph that holds the transactions.
    pub graph: GraphKind,
    /// The isolation level.
    pub isolation: Isolation,
}

impl Tuning {
    pub(crate) fn options(self) -> Options {
        let options = Options::new().isolation(self.isolation);
        match self.graph {
            GraphKind::Indexed => options,
            GraphKind::Coarse => options.graph::<Coarse>(),
            GraphKind::HandOverHand => options.graph::<HandOverHand>(),
            GraphKind::Lazy => options.graph::<Lazy>(),
            GraphKind::LockFree => options.graph::<LockFree>(),
        }
    }
}

//! The precedence core: the graph of transactions that both protocols share.
//!
//! An edge `A → B` says that A comes before B in any serial order. The code cites these rules by
//! number:
//!
//! 1. The graph is acyclic. An edge that would close a cycle is refused.
//! 2. A committed transaction leaves the graph only when it has no incoming edge, except perhaps
//!    one from the [clock] vertex that it began after. That vertex then [stands for
//!    it](contraction). Until then the commit is *retained*. A transaction that aborts or fails
//!    leaves at once.
//! 3. A path through an open transaction vanishes if that transaction aborts. So an edge is omitted
//!    only where a path of committed vertices implies it.
//! 4. An edge is added with both ends latched, and a vertex leaves with its own latch held. So each
//!    edge is counted once when it is added, and *discounted* once after either end has left.
//! 5. Latches are taken in this order: a protocol's, the clock's, records' by address, the
//!    snapshots'. Nothing that can unwind runs under the last three.
//!
//! A transaction gets a vertex in the underlying graph at its first edge. Until then it is
//! isolated, cannot be on a cycle, and writes no memory that all threads share.

mod attachments;
mod clock;
mod contraction;
mod core;
mod departure;
mod dot;
mod edge_list;
mod edges;
mod explanation;
mod flags;
mod generations;
mod names;
mod outcome;
mod overtaking;
mod phase;
mod readers;
mod reason;
mod record;
mod released;
mod signals;
mod size;
mod snapshots;
mod ticking;
mod ticks;
mod walk;

pub(crate) use self::core::{Core, CoreId};
pub(crate) use attachments::Attachment;
pub(crate) use clock::Clock;
pub(crate) use departure::Committed;
pub(crate) use edges::{Link, drop_implied};
pub(crate) use flags::{Flag, Kind};
pub(crate) use generations::Added;
pub(crate) use overtaking::doubling;
pub(crate) use phase::Phase;
pub(crate) use readers::Readers;
pub(crate) use record::{Parts, Record};
pub(crate) use released::{Departed, Released, Remains};
pub(crate) use size::{RetainedCount, Size};
pub(crate) use snapshots::{Departure, Epoch, Snapshot};
pub(crate) use ticks::{AtomicTick, Stamp, Tick, is_clock};
pub(crate) use walk::walk;

//! The protocol's shared state, and what one transaction has touched.

use std::time::Duration;

use crossbeam_utils::CachePadded;

use super::accesses::Accesses;
use super::cell::Cell;
use super::data::Data;
use super::kept::KeptVersion;
use super::listing::Listing;
use super::pauses::ReadPauses;
use super::spare::{Histories, SpareHistories};
use crate::Options;
use crate::precedence::Core;
use crate::retention::Retention;
use crate::wait::{Latch, Timer};

/// The state that all the transactions of one store, or of the STM, share.
pub(crate) struct Mvcc<D: Data> {
    pub(crate) core: Core,
    pub(crate) index: D::Index,
    pub(crate) retention: Retention,
    pub(super) timer: Timer,
    /// How long a read for update waits before it takes another transaction's claim.
    pub(super) claim_wait: Duration,
    /// Held by a commit while it adds its edges, so that commits take turns. It is taken after the
    /// cells' latches.
    pub(super) ordering: CachePadded<Latch<()>>,
    pub(super) spare: SpareHistories<D::Content>,
}

/// What one transaction has touched. `shortcuts`, `spare` and `read_pauses` carry over to the next
/// transaction that uses the workspace.
pub(crate) struct Footprint<D: Data> {
    pub(crate) accesses: Accesses<D>,
    pub(crate) scans: D::Scans,
    pub(crate) shortcuts: D::Shortcuts,
    /// The versions that a closing snapshot has yet to reconsider.
    pub(super) kept_versions: Vec<KeptVersion<Cell<D>>>,
    pub(super) spare: Histories<D::Content>,
    /// The cells that a contracted commit has stamped, and has yet to add to a generation.
    pub(super) listing: Listing<D>,
    pub(super) read_pauses: ReadPauses,
    /// Values to drop once no latch is held.
    pub(super) garbage: Vec<D::Content>,
    /// The bytes owned by the values that the commit replaced. They count against the retention
    /// limit while the commit is retained.
    pub(super) replaced_bytes: usize,
}

impl<D: Data> Default for Footprint<D> {
    fn default() -> Self {
        Self {
            accesses: Accesses::default(),
            scans: D::Scans::default(),
            shortcuts: D::Shortcuts::default(),
            kept_versions: Vec::new(),
            spare: Vec::new(),
            listing: Listing::default(),
            read_pauses: ReadPauses::default(),
            garbage: Vec::new(),
            replaced_bytes: 0,
        }
    }
}

impl<D: Data> Mvcc<D> {
    pub(crate) fn new(index: D::Index, options: &Options) -> Self {
        Self {
            core: Core::new(options),
            index,
            retention: Retention::new(options),
            timer: Timer::default(),
            claim_wait: options.claim_wait,
            ordering: CachePadded::default(),
            spare: SpareHistories::new(),
        }
    }
}

//! What one transaction has touched in one table.

use std::sync::Arc;

use super::accesses::Accesses;
use super::data::Data;
use super::followers::KnownFollowers;
use super::listing::Listing;
use super::pauses::ReadPauses;
use super::spare::Histories;
use super::state::Mvcc;
use super::table::TableState;
use crate::precedence::Record;
use crate::txn::Status;

/// One table's part of a [footprint](super::footprint). `shortcuts`, `spare`, `read_pauses` and
/// `followers` carry over to the next transaction that uses the workspace.
///
/// It is aligned, so that it shares no cache line with anything that other threads use.
#[repr(align(64))]
pub(crate) struct Part<D: Data> {
    pub(crate) table: Arc<TableState<D>>,
    pub(crate) accesses: Accesses<D>,
    pub(crate) scans: D::Scans,
    pub(super) shortcuts: D::Shortcuts,
    pub(super) spare: Histories<D::Content>,
    /// The cells that a contracted commit has stamped, and has yet to add to a generation.
    pub(super) listing: Listing<D>,
    pub(super) read_pauses: ReadPauses,
    pub(super) followers: KnownFollowers<D>,
    /// Values to drop once no latch is held.
    pub(super) garbage: Vec<D::Content>,
}

impl<D: Data> Part<D> {
    pub(super) fn new(table: Arc<TableState<D>>) -> Self {
        Self {
            table,
            accesses: Accesses::default(),
            scans: D::Scans::default(),
            shortcuts: D::Shortcuts::default(),
            spare: Vec::new(),
            listing: Listing::default(),
            read_pauses: ReadPauses::default(),
            followers: KnownFollowers::none(),
            garbage: Vec::new(),
        }
    }
}

/// A transaction, as a call on one table sees it.
pub(crate) struct Caller<'a, D: Data> {
    pub(crate) protocol: &'a Mvcc,
    pub(crate) record: &'a Arc<Record>,
    pub(crate) status: &'a mut Status,
    pub(crate) part: &'a mut Part<D>,
}

//! The cells that a transaction's scans have passed without reading them, because it had written
//! them itself.
//!
//! Such a scan returns the transaction's own value, whatever others commit there. So another
//! transaction's insert of that key needs no edge from the scan, although the key lies in its
//! range.

use std::collections::HashSet;

use foldhash::fast::FixedState;

use crate::precedence::{Attachment, Flag, Record};

/// The addresses of those cells. They are attached to the transaction's record, where an inserting
/// thread can see them.
#[derive(Default)]
struct Unread(HashSet<usize, FixedState>);

impl Attachment for Unread {}

impl Record {
    /// Notes that this transaction's ranges do not count as a read of the cell at this address.
    pub(super) fn exclude_from_ranges(&self, cell: usize) {
        self.latch().attachments.get_mut::<Unread>().0.insert(cell);
        self.flags.set(Flag::OfProtocol);
    }

    /// True if [`Self::exclude_from_ranges`] was called for this cell. The flag spares most
    /// transactions the latch.
    pub(super) fn excludes_from_ranges(&self, cell: usize) -> bool {
        self.flags.has(Flag::OfProtocol)
            && (self.latch().attachments.get::<Unread>())
                .is_some_and(|unread| unread.0.contains(&cell))
    }
}

//! What a transaction's life needs from the protocol that it runs under.

use crate::precedence::Record;
use crate::progress::TouchedKeys;
use crate::retention::Releasing;
use crate::wait::Timer;

/// A way of finding conflicts on keys and turning them into edges. There are two: `mvcc` keeps
/// versions, and `in_place` orders accesses to data that its user keeps.
pub(crate) trait Protocol: Releasing {
    /// True if a thread's read can wait for a write that an earlier priority is expected to make.
    const READS_CAN_WAIT: bool;

    /// True if a transaction can be declared read-only.
    const HAS_SNAPSHOTS: bool;

    /// The timer that wakes this protocol's tasks at their deadlines.
    fn timer(&self) -> &Timer;

    /// The keys that a transaction has touched, or was about to touch when it failed. This runs
    /// none of the user's code.
    fn touched(&self, record: &Record, footprint: &Self::Footprint) -> TouchedKeys;

    /// The names of the transaction's ranges that another has written into, one for each table.
    fn ranges_written_into(footprint: &Self::Footprint) -> Vec<String>;

    /// True if the transaction has done nothing so far that a declared read-only one could not.
    fn could_be_declared(_footprint: &Self::Footprint) -> bool {
        false
    }

    /// How many keys a transaction has touched. A failed attempt with very many gets priority next
    /// time. The default of 0 is for a protocol in which reading many keys does not make a
    /// transaction likely to fail.
    fn keys(_footprint: &Self::Footprint) -> usize {
        0
    }
}

//! What a transaction's life needs from the protocol that it runs under.

use crate::precedence::Record;
use crate::progress::TouchedKeys;
use crate::retention::Releasing;
use crate::wait::Timer;

/// The data that transactions conflict over, and the graph that orders them.
pub(crate) trait Protocol: Releasing {
    /// True if a thread's read can wait for a write that an earlier priority is expected to make.
    const READS_CAN_WAIT: bool;

    fn timer(&self) -> &Timer;

    /// The keys that a transaction has touched, or was about to touch when it failed. This runs none of the user's code.
    fn touched(&self, record: &Record, footprint: &Self::Footprint) -> TouchedKeys;

    /// How many keys a transaction has touched, if reading many keys makes it likely to fail under this protocol.
    fn keys(_footprint: &Self::Footprint) -> usize {
        0
    }
}

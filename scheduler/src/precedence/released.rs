//! The work that a departure leaves for later, when the caller holds no latch.

use std::any::Any;
use std::mem;
use std::sync::Arc;

use super::edge_list::Successor;
use super::record::Record;
use crate::wait::Wakeups;

/// The outgoing edges of vertices that have left, which are yet to be discounted, and the waiters
/// to wake.
///
/// A caller of the core may be holding latches of its own, under which neither can be done. So the
/// core returns this, and the caller passes it to `Cleanup::free` once it holds no latch.
#[derive(Default)]
pub(crate) struct Released {
    pub(super) edges: Vec<Successor<Record>>,
    waiters: Wakeups,
}

impl Released {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.edges.is_empty() && self.waiters.is_empty()
    }

    pub(crate) fn has_edges(&self) -> bool {
        !self.edges.is_empty()
    }

    pub(crate) fn take_waiters(&mut self) -> Wakeups {
        mem::take(&mut self.waiters)
    }

    pub(crate) fn append(&mut self, mut other: Self) {
        // A backlog's list can be very long, so it is moved and not copied.
        if self.edges.is_empty() {
            mem::swap(&mut self.edges, &mut other.edges);
        }
        self.edges.append(&mut other.edges);
        self.waiters.append(other.waiters);
    }
}

impl From<Wakeups> for Released {
    fn from(waiters: Wakeups) -> Self {
        let edges = Vec::new();
        Self { edges, waiters }
    }
}

/// Memory that the graph no longer needs, and that only the protocol can free.
pub(crate) struct Departed {
    pub(crate) remains: Remains,
    /// The memory that `remains` was counted as.
    pub(crate) bytes: u64,
}

/// What there is to free. Each box holds a type that only the protocol knows.
pub(crate) enum Remains {
    /// The footprint of a retained transaction that has now left.
    Footprint(Arc<Record>, Box<dyn Any + Send>),
    /// A generation whose stamps have all died.
    Stamps(Box<dyn Any + Send>),
}

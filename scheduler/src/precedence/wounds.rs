//! Breaking a deadlock by failing a transaction other than the one that finds it.

use std::collections::HashMap;
use std::collections::HashSet;
use std::sync::Arc;

use super::{Core, Phase, Record, Released, walk};
use crate::Cycle;

impl Record {
    /// Allows or forbids [`Core::wound`]. A prepared transaction must not fail, and a bare one would
    /// not notice unless it is in a blocking call.
    pub(crate) fn set_may_be_wounded(&self, may: bool) {
        self.latch().may_be_wounded = Some(may);
    }
}

impl Core {
    /// Evicts `victim` because of `cycle`, unless it may not be wounded or has committed.
    pub(crate) fn wound(&self, victim: &Record, cycle: impl FnOnce() -> Cycle) -> Option<Released> {
        let mut links = victim.latch();
        if !victim.phase().is_in_graph() {
            return Some(Released::default());
        }
        let may = links.may_be_wounded.unwrap_or(victim.is_attempt());
        (may && victim.phase().is_open()).then(|| {
            links.fatal_cycle = Some(cycle());
            self.leave(victim, &mut links, Phase::Wounded)
        })
    }

    /// Breaks a `cycle` that the protected `caller` would close, so that it can try again. Returns
    /// `None` if no other member may be wounded.
    ///
    /// The member nearest the cycle's end is taken, because that one holds what the caller wants.
    pub(crate) fn break_cycle(&self, caller: &Arc<Record>, cycle: &Cycle) -> Option<Released> {
        let mut descendants = HashMap::new();
        walk(caller, &mut HashSet::new(), |record, _| {
            descendants.insert(record.id(), Arc::clone(record));
        });
        let mut others = cycle.edges().iter().enumerate().skip(1).rev();
        others.find_map(|(index, edge)| match descendants.get(&edge.from().id()) {
            Some(member) => self.wound(member, || cycle.starting_at(index)),
            // A member has left, so the cycle is broken already.
            None => Some(Released::default()),
        })
    }
}

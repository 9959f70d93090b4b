//! Breaking a cycle by failing another member, when the transaction that would close it has
//! priority.
//!
//! That member is *wounded*: it is evicted from the graph at once, and finds out at its next call
//! or in its present wait.

use std::collections::{HashMap, HashSet};
use std::fmt::Debug;
use std::sync::Arc;

use crate::precedence::{Attachment, Core, Flag, Phase, Record, Released, walk};
use crate::progress::{HeldBack, Holds};
use crate::{Cycle, EdgeKind, Error, TxnId};

/// What a transaction's record says about wounding it, and about whom it has to let finish first.
#[derive(Default)]
struct Exposure {
    /// True while a bare transaction is in a call that waits.
    is_blocked: bool,
    /// The transactions that had priority when this one was ordered after them.
    predecessors_with_priority: Vec<Arc<Record>>,
}

impl Attachment for Exposure {
    fn phase_changed(&mut self, _: TxnId, _: Phase) {
        self.predecessors_with_priority = Vec::new();
    }
}

/// Lets a bare transaction be wounded, until this is dropped. Outside a call that waits it would
/// not notice, and would keep its keys for as long as its owner liked.
pub(super) struct Blocked(Arc<Record>);

impl Blocked {
    pub(super) fn new(txn: &Arc<Record>) -> Self {
        txn.latch().attachments.get_mut::<Exposure>().is_blocked = true;
        Self(Arc::clone(txn))
    }
}

impl Drop for Blocked {
    fn drop(&mut self) {
        self.0.latch().attachments.get_mut::<Exposure>().is_blocked = false;
    }
}

/// Orders `earlier` before `caller` because of `key`, or returns the cycle that this would close.
/// If `earlier` has priority, that is noted for [`predecessor_with_priority`].
pub(super) fn follow(
    core: &Core,
    earlier: &Arc<Record>,
    caller: &Arc<Record>,
    kind: EdgeKind,
    key: &dyn Debug,
) -> Result<(), Error> {
    core.follow(earlier, caller, kind, key)?;
    if earlier.has_priority() && !earlier.precedes_by_clock(caller.id()) {
        let mut parts = caller.latch();
        if caller.phase().is_open() {
            let noted = &mut parts
                .attachments
                .get_mut::<Exposure>()
                .predecessors_with_priority;
            noted.retain(|other| other.phase().is_open() && !earlier.is(other));
            noted.push(Arc::clone(earlier));
        }
    }
    Ok(())
}

/// A transaction that `txn` has followed, and whose priority holds `txn`'s commit back.
pub(super) fn predecessor_with_priority(
    txn: &Record,
    holds: Holds,
) -> Option<(Arc<Record>, HeldBack)> {
    let noted = txn
        .latch()
        .attachments
        .get::<Exposure>()?
        .predecessors_with_priority
        .clone();
    let hold = |earlier: Arc<Record>| (earlier.hold_back(txn, holds)).map(|held| (earlier, held));
    noted.into_iter().find_map(hold)
}

/// Makes sure that `txn` is not wounded from now on.
#[inline]
pub(super) fn set_prepared(txn: &Record) {
    txn.flags.set(Flag::Prepared);
    if txn.was_latched() {
        // A wound that is under way ends before this gets the latch, and a later one sees the flag.
        drop(txn.latch());
    }
}

/// Evicts `victim` because of `cycle`. Returns `None` if it has committed or prepared, or would not
/// notice.
pub(super) fn wound(
    core: &Core,
    victim: &Record,
    cycle: impl FnOnce() -> Cycle,
) -> Option<Released> {
    let mut parts = victim.latch();
    if !victim.phase().is_in_graph() {
        return Some(Released::default());
    }
    let is_blocked = (parts.attachments.get::<Exposure>()).is_some_and(|own| own.is_blocked);
    let may = (victim.is_attempt() || is_blocked) && !victim.flags.has(Flag::Prepared);
    (may && victim.phase().is_open())
        .then(|| core.evict(victim, &mut parts, Phase::Wounded, Error::Conflict(cycle())))
}

/// Breaks a `cycle` that `caller` would close, so that it can ask for its edge again. Returns
/// `None` if the caller has to fail: it has no priority, or every other member is among `spared`,
/// has an earlier priority or cannot be wounded.
pub(super) fn break_cycle(
    core: &Core,
    caller: &Arc<Record>,
    cycle: &Cycle,
    spared: &[Arc<Record>],
) -> Option<Released> {
    let own = caller.priority()?;
    let is_spared = |member: &Record| {
        spared.iter().any(|outer| member.is(outer))
            || (member.priority()).is_some_and(|theirs| theirs.prevails_over(&own))
    };
    let mut descendants = HashMap::new();
    walk(caller, &mut HashSet::new(), usize::MAX, |record, _, _| {
        descendants.insert(record.id(), Arc::clone(record));
    });
    // The member nearest the cycle's end holds what the caller wants, so it is tried first.
    let others = cycle.edges().iter().enumerate().skip(1).rev();
    let mut others = others.filter(|(_, edge)| !edge.cause.is_from_departed);
    others.find_map(|(index, edge)| match descendants.get(&edge.from().id()) {
        Some(member) if is_spared(member) => None,
        Some(member) => wound(core, member, || cycle.starting_at(index)),
        // The member has left the graph, which has broken the cycle already.
        None => Some(Released::default()),
    })
}

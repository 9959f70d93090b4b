//! What the theory says of a schedule.

mod conflicts;
mod cycle;
mod orders;
mod recovery;
mod view;

use std::collections::HashMap;

pub(crate) use conflicts::{Conflict, Edges};
pub(crate) use cycle::Cycle;
pub(crate) use orders::Orders;
pub(crate) use recovery::Recovery;
pub(crate) use view::{MOST_FOR_VIEW, View};

use crate::schedule::{Schedule, Txn};
use conflicts::Access;
use view::FinalWrites;

pub(crate) struct Analysis {
    /// An equivalent serial order, or what rules one out.
    pub(crate) order: Result<Vec<Txn>, Obstacle>,
    pub(crate) recovery: Recovery,
    /// Whether a history's versions might have an order with no cycle, which the search could not tell.
    pub(crate) is_undecided: bool,
    accesses: Vec<Access>,
}

#[derive(Debug)]
pub(crate) enum Obstacle {
    Cycle(Cycle),
    /// In a history: a write and a read that no serial order puts together. The read sees that write, which
    /// aborts, or else misses it, though it is its own transaction's last.
    Read(Conflict),
}

/// What exercises go on to ask.
pub(crate) struct Details {
    /// `None` if there are too many.
    pub(crate) edges: Option<Edges>,
    pub(crate) orders: Orders,
    pub(crate) view: View,
}

/// The steps that each search may take, over all schedules of one input.
pub(crate) struct Effort {
    cycles: usize,
    views: usize,
    edges: usize,
    orders: usize,
}

impl Effort {
    pub(crate) fn new() -> Self {
        Self::of(50_000_000)
    }

    fn of(steps: usize) -> Self {
        Self {
            cycles: steps,
            views: steps,
            edges: steps,
            orders: steps,
        }
    }
}

pub(crate) fn analyse(schedule: &Schedule, effort: &mut Effort) -> Analysis {
    let mut accesses = conflicts::accesses(schedule, None);
    let (mut order, mut is_undecided) = (orders::serial_order(schedule, &accesses), false);
    let impossible = impossible_read(schedule);
    if schedule.has_versions() && order.is_none() && impossible.is_none() {
        // The versions need not be in the order that they were written.
        match view::search(schedule, &accesses, FinalWrites::Free, &mut effort.views) {
            View::Yes(serial) => {
                accesses = conflicts::accesses(schedule, Some(&serial));
                order = orders::serial_order(schedule, &accesses);
            }
            view => is_undecided = view == View::NotDecided,
        }
    }
    let order = match (impossible, order) {
        (Some(read), _) => Err(Obstacle::Read(read)),
        (None, Some(order)) => Ok(order),
        (None, None) => Err(Obstacle::Cycle(cycle::shortest(
            schedule,
            &accesses,
            &mut effort.cycles,
        ))),
    };
    Analysis {
        order,
        recovery: Recovery::of(schedule),
        is_undecided,
        accesses,
    }
}

/// The verdict alone. For a history it makes only a short search of other orders of the versions.
pub(crate) fn is_serializable(schedule: &Schedule) -> bool {
    let accesses = conflicts::accesses(schedule, None);
    let search = || view::search(schedule, &accesses, FinalWrites::Free, &mut 10_000);
    impossible_read(schedule).is_none()
        && (orders::serial_order(schedule, &accesses).is_some()
            || (schedule.has_versions() && matches!(search(), View::Yes(_))))
}

fn impossible_read(schedule: &Schedule) -> Option<Conflict> {
    let mut own_writes = HashMap::new();
    let counted = schedule
        .ops()
        .filter(|&op| schedule.has_versions() && schedule.abort(schedule.txn(op)).is_none());
    counted.into_iter().find_map(|op| {
        let (action, source) = (schedule.action(op), schedule.version(op).source);
        let key = (schedule.txn(op), action.item()?);
        if action.is_write() {
            own_writes.insert(key, op);
            return None;
        }
        let missed = own_writes
            .get(&key)
            .copied()
            .filter(|&own| Some(own) != source);
        let aborted = source.filter(|&write| schedule.abort(schedule.txn(write)).is_some());
        Some(Conflict {
            first: missed.or(aborted)?,
            second: op,
        })
    })
}

impl Analysis {
    pub(crate) fn cycle(&self) -> Option<&Cycle> {
        match &self.order {
            Err(Obstacle::Cycle(cycle)) => Some(cycle),
            _ => None,
        }
    }

    /// Every edge, or past 50 transactions only those that no path implies through one item.
    pub(crate) fn edges_to_draw(&self, schedule: &Schedule) -> (Edges, bool) {
        const MOST_FOR_ALL: usize = 50;
        let all = (schedule.transactions.len() <= MOST_FOR_ALL)
            .then(|| conflicts::all_edges(&self.accesses, &mut { usize::MAX }));
        match all.flatten() {
            Some(all) => (all, true),
            None => (conflicts::adjacent_edges(&self.accesses), false),
        }
    }

    pub(crate) fn details(&self, schedule: &Schedule, effort: &mut Effort) -> Details {
        let view = match &self.order {
            Ok(order) => View::Yes(order.clone()),
            Err(_) if self.is_undecided => View::NotDecided,
            Err(_) if schedule.has_versions() => View::No,
            Err(_) => view::search(
                schedule,
                &self.accesses,
                FinalWrites::Kept,
                &mut effort.views,
            ),
        };
        let orders = match self.order {
            Ok(_) => orders::serial_orders(schedule, &self.accesses, &mut effort.orders),
            Err(_) => Orders {
                first: Vec::new(),
                complete: true,
            },
        };
        Details {
            edges: conflicts::all_edges(&self.accesses, &mut effort.edges),
            orders,
            view,
        }
    }
}

#[cfg(test)]
mod brute_force;
#[cfg(test)]
mod tests;

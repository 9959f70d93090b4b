//! Choosing whom to expire when the retention limit is passed.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Add;
use std::sync::Arc;

use super::limit::Size;
use super::{Core, Phase, Record, clock, walk};
use crate::TxnId;
use crate::sync::atomic::Ordering::Relaxed;

/// The edges that one search follows, which takes about a millisecond, and that each holder gets
/// once those are used up.
const SEARCH_STEPS: usize = 8192;
const HOLDER_STEPS: usize = 16;

impl Core {
    /// The open transactions to end, earliest first, so that the rest hold back at most half of
    /// `limit`. The margin spreads the cost of this search over many commits.
    ///
    /// A backlog that is too large to walk is taken to be all that has been retained since its oldest
    /// commit. Real time makes that so, and without real time it is an upper bound.
    ///
    /// The list is empty if a cascade under way is already freeing the excess.
    pub(super) fn holders_to_expire(&self, limit: Size) -> Vec<(TxnId, Arc<Record>)> {
        let mut holders: Vec<_> = (self.open_records().into_iter())
            .filter_map(|record| Some((holding_since(&record)?, record.id(), record)))
            .collect();
        holders.sort_by_key(|&(since, ..)| Reverse(since));
        let half = limit.with(limit, |whole, _| whole / 2);
        let (mut seen, mut to_free) = (HashSet::new(), HashSet::new());
        let (mut kept, mut total) = (Size::default(), Size::default());
        let (mut chosen, mut oldest_unwalked, mut steps) = (Vec::new(), None, SEARCH_STEPS);
        for (mut since, id, holder) in holders {
            let (mut held, mut visited, mut holds_freed) = (Size::default(), Vec::new(), false);
            steps = steps.max(HOLDER_STEPS);
            let is_complete = walk(&holder, &mut seen, &mut steps, |record, links| {
                visited.push(record.id());
                let mut successors = links.successors.iter().take(SEARCH_STEPS);
                holds_freed |= successors.any(|edge| to_free.contains(&edge.target.id()));
                let retained = record.phase() == Phase::Retained && !clock::is_clock(record.id());
                if retained {
                    since = since.min(record.retained_at.load(Relaxed));
                }
                let size = Size::of(
                    retained.into(),
                    links.incoming as u64,
                    links.footprint_bytes,
                );
                held = held.with(size, u64::add);
            });
            total = total.with(held, u64::add);
            let mut with_holder = kept.with(held, u64::add);
            if !is_complete {
                with_holder = with_holder.with(self.retained_since(since), u64::max);
                oldest_unwalked = Some((id, Arc::clone(&holder)));
            }
            if holds_freed || with_holder.exceeds(half) {
                to_free.extend(visited);
                chosen.push((id, holder));
            } else {
                kept = with_holder;
            }
        }
        match oldest_unwalked {
            None if !total.exceeds(limit) => chosen.clear(),
            // Its backlog reaches further back than was seen.
            Some(holder) if chosen.is_empty() => chosen.push(holder),
            _ => chosen.reverse(),
        }
        chosen
    }

    /// The share of what is retained that came with commit number `first` and later ones.
    fn retained_since(&self, first: u64) -> Size {
        let all = self.retained_size();
        let later = self.sizes.ever_retained.load(Relaxed).saturating_sub(first);
        let transactions = later.min(all.transactions);
        let bytes = all.bytes / all.transactions.max(1) * transactions;
        Size {
            transactions,
            bytes,
        }
    }
}

/// When the first commit that directly follows this transaction was retained, if any does.
fn holding_since(record: &Record) -> Option<u64> {
    // A read-only transaction becomes a snapshot when its predecessors leave, so those are the
    // ones to expire.
    if record.phase() == Phase::ReadOnly {
        return None;
    }
    let links = record.latch();
    let targets = links.successors.iter().map(|edge| &edge.target);
    let retained = targets.filter(|target| target.phase() == Phase::Retained);
    // Edges are in the order that they were added, so the oldest commit is nearly always among the first.
    (retained.take(HOLDER_STEPS))
        .map(|target| target.retained_at.load(Relaxed))
        .min()
}

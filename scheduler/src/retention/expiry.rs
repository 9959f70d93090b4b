//! Choosing whom to expire when the retention limit is passed.
//!
//! A *holder* is an open transaction with an edge to a retained commit. The search walks the graph
//! from each holder, to measure what it holds back. It starts with the holder that began holding
//! last, and counts each vertex for the first walk that reaches it.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};
use std::ops::Add;
use std::sync::Arc;

use crate::TxnId;
use crate::precedence::{Core, Phase, Record, RetainedCount, Size, is_clock, walk};
use crate::tuning::{ABORTED_BYTES, HOLDER_STEPS, SEARCH_STEPS, TRANSACTION_BYTES};

/// A holder's record, with its id at the time of the search, because the record may be reused
/// before the holder is expired.
type Holder = (TxnId, Arc<Record>);

/// What one holder's walk has found, not counting what the walks from later holders found first.
#[derive(Default)]
struct Held {
    size: Size,
    /// False if the walk ran out of steps.
    is_complete: bool,
    /// The vertices that the walk visited.
    vertices: Vec<TxnId>,
    /// The targets of the edges that the walk followed, including those that another walk had
    /// visited.
    successors: Vec<TxnId>,
}

/// The open transactions to expire, earliest holder first, so that the rest hold back at most half
/// of `limit`. Going down to half spreads the cost of this search over many commits.
///
/// Each walk has a limited number of steps, so that a large backlog need not be walked to its end.
/// If the walks and the counters do not settle the choice, the search starts again with four times
/// as many steps.
///
/// The list is empty if all that the holders hold back is within `limit`, as when a cascade under
/// way is already freeing the excess.
pub(super) fn holders_to_expire(core: &Core, limit: Size) -> Vec<Holder> {
    let mut holders: Vec<_> = (core.open_records().into_iter())
        .filter_map(|record| Some((holding_since(&record)?, (record.id(), record))))
        .collect();
    holders.sort_by_key(|&(since, _)| Reverse(since));
    let holders: Vec<Holder> = holders.into_iter().map(|(_, holder)| holder).collect();
    let mut steps = (SEARCH_STEPS / holders.len().max(1)).max(HOLDER_STEPS);
    loop {
        let (mut seen, eras) = (HashSet::new(), bytes_of_eras(core));
        let walks = (holders.iter()).map(|(_, holder)| Held::by(holder, &eras, &mut seen, steps));
        let all: Vec<_> = walks.collect();
        let total = (all.iter()).fold(Size::default(), |sum, held| sum.with(held.size, u64::add));
        if all.iter().all(|held| held.is_complete) {
            return match total.exceeds(limit) {
                true => choose(&holders, &all, limit),
                false => Vec::new(),
            };
        }
        let chosen = choose_by_elimination(core, &holders, all, total, limit);
        if !chosen.is_empty() {
            return chosen;
        }
        steps = steps.saturating_mul(4);
    }
}

/// Up to `most` open transactions that are not asleep, each with all that it holds back. The
/// holders come first, from the earliest, and then the others by id.
pub(crate) fn oldest_open(core: &Core, most: usize) -> Vec<(Arc<Record>, Size)> {
    let mut open = core.open_records();
    open.retain(|record| record.phase() != Phase::Sleeping);
    open.sort_by_cached_key(|record| {
        let since = record
            .was_latched()
            .then(|| holding_since(record))
            .flatten();
        (since.is_none(), since)
    });
    let eras = bytes_of_eras(core);
    let with_size = |record| {
        let size = Held::by(&record, &eras, &mut HashSet::new(), usize::MAX).size;
        (record, size)
    };
    open.into_iter().take(most).map(with_size).collect()
}

/// The bytes of the stamps that each clock vertex keeps alive, by the vertex's id. A whole
/// generation counts for the era of its latest stamp.
fn bytes_of_eras(core: &Core) -> HashMap<TxnId, u64> {
    let (generations, mut bytes) = (core.generations.sizes(), HashMap::new());
    for (latest, size) in generations {
        if let Some(era) = core.clock.era_of(latest) {
            *bytes.entry(era).or_default() += size;
        }
    }
    bytes
}

/// Chooses although a walk is unfinished. If only one is, then whatever the counters have beyond
/// the `walked` total must lie behind that holder.
///
/// Returns an empty list if several walks are unfinished, or if a cascade is under way, because the
/// counters then include work that nobody holds back.
fn choose_by_elimination(
    core: &Core,
    holders: &[Holder],
    mut all: Vec<Held>,
    walked: Size,
    limit: Size,
) -> Vec<Holder> {
    let is_settled = !core.is_size_falling();
    let rest = core.retained_size().with(walked, u64::saturating_sub);
    let mut unfinished = all.iter_mut().filter(|held| !held.is_complete);
    let (Some(only), None, true) = (unfinished.next(), unfinished.next(), is_settled) else {
        return Vec::new();
    };
    only.size = only.size.with(rest, u64::add);
    choose(holders, &all, limit)
}

impl Held {
    /// Walks at most `steps` edges from `holder`, and adds up what it finds that is not already in
    /// `seen`. `eras` comes from [`bytes_of_eras`].
    fn by(
        holder: &Arc<Record>,
        eras: &HashMap<TxnId, u64>,
        seen: &mut HashSet<TxnId>,
        steps: usize,
    ) -> Self {
        let mut held = Self::default();
        held.is_complete = walk(holder, seen, steps, |record, parts, edges| {
            held.vertices.push(record.id());
            held.size.bytes += eras.get(&record.id()).unwrap_or(&0);
            for edge in edges {
                held.successors.push(edge.target.id());
                held.size.bytes += edge.bytes() + u64::from(!edge.is_live()) * ABORTED_BYTES;
            }
            if record.phase() == Phase::Retained && !is_clock(record.id()) {
                held.size.transactions += 1;
                held.size.bytes += TRANSACTION_BYTES + parts.footprint_bytes();
            }
        });
        held
    }
}

/// Returns the holders to expire, earliest first. `holders` come latest first, and `all` has the
/// walk of each.
///
/// A holder is spared if what it holds back still fits in half of `limit`, along with those spared
/// before it. But it is not spared if it has an edge into what a chosen holder holds back, because
/// it would keep that from being freed.
fn choose(holders: &[Holder], all: &[Held], limit: Size) -> Vec<Holder> {
    let half = limit.with(limit, |whole, _| whole / 2);
    let (mut kept, mut to_free, mut chosen) = (Size::default(), HashSet::new(), Vec::new());
    for (holder, held) in holders.iter().zip(all) {
        let with_it = kept.with(held.size, u64::add);
        if with_it.exceeds(half) || held.successors.iter().any(|id| to_free.contains(id)) {
            to_free.extend(held.vertices.iter().copied());
            chosen.push(holder.clone());
        } else {
            kept = with_it;
        }
    }
    chosen.reverse();
    chosen
}

/// Roughly when `record` began to hold commits back: when the first of its direct successors was
/// retained. Returns `None` if it is not a holder.
fn holding_since(record: &Record) -> Option<RetainedCount> {
    // A declared reader becomes a snapshot when its predecessors leave, and then holds no commit
    // back. So expire those predecessors instead.
    if record.phase() == Phase::ReadOnly {
        return None;
    }
    let parts = record.latch();
    let targets = parts.edges.successors().iter().map(|edge| &edge.target);
    let retained = targets.filter(|target| target.phase() == Phase::Retained);
    // Edges are in the order that they were added, so the oldest commit is nearly always among the
    // first.
    (retained.take(HOLDER_STEPS))
        .map(|target| target.retained_at())
        .min()
}

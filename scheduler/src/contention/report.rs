//! The report's types.

use std::sync::Arc;
use std::time::Duration;

use crate::TxnName;

/// What the transactions of a store, a database, a scheduler or the STM have lost time to. It
/// prints as tables.
///
/// It covers the transactions that have ended so far. They add to it only where they wait or fail,
/// and it keeps only the costliest keys and labels, so a figure may be too low.
///
/// ```
/// # use sgt_scheduler as sgt;
/// use sgt::contention::Cure;
///
/// let store = sgt::Store::from_iter([("visits", 0)]);
/// let [mut first, mut second] = [store.begin(), store.begin()];
/// for (txn, label) in [(&mut first, "home"), (&mut second, "search")] {
///     txn.set_label(label);
///     let visits = txn.get(&"visits")?.unwrap_or(0);
///     txn.put("visits", visits + 1)?;
/// }
/// first.commit()?;
/// assert!(second.commit().is_err());
///
/// let report = store.contention();
/// let worst = &report.keys[0];
/// assert_eq!((&*worst.key, worst.conflicts, worst.cure), (r#""visits""#, 1, Some(Cure::Claim)));
/// assert_eq!(worst.rivals[0].label.as_deref(), Some("search"));
/// assert_eq!(worst.rivals[0].other.as_deref(), Some("home"));
/// println!("{report}");
/// # Ok::<(), sgt::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contention {
    /// Up to ten keys and ranges, by the time that was wasted in each one's conflicts and waited
    /// for it. The costliest is first.
    pub keys: Vec<KeyCost>,
    /// Up to ten labels, in the same order.
    pub labels: Vec<LabelCost>,
    /// Up to ten open transactions. Those that have held commits back the longest are first. It
    /// leaves out sleepers and snapshots, which hold no commit back.
    pub open: Vec<OpenTxn>,
}

/// What one key or range has cost.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyCost {
    /// The key as a [`Cycle`](crate::Cycle) names it, or a range such as `orders[7..]`.
    pub key: String,
    /// How many transactions failed on a cycle that touched them at this key, or after a write
    /// into this range.
    pub conflicts: u64,
    /// How long those had run. Only an attempt is timed, and a first attempt only from its first
    /// conflict. Each counts as at least two microseconds.
    pub wasted: Duration,
    /// How long transactions waited for it.
    pub waited: Duration,
    /// Up to four pairs of labels that met here, the costliest first.
    pub rivals: Vec<Rivals>,
    /// What would help, if the report can tell.
    pub cure: Option<Cure>,
}

/// Two labels that met at a key. `None` stands for transactions with no label.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rivals {
    /// The label of those that failed or waited.
    pub label: Option<Arc<str>>,
    /// The label of those that were in their way.
    pub other: Option<Arc<str>>,
    /// Their share of the key's conflicts.
    pub conflicts: u64,
    /// Their share of its waits.
    pub waited: Duration,
}

/// What the transactions with one label have lost.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LabelCost {
    /// The label, or `None` for the transactions that had none.
    pub label: Option<Arc<str>>,
    /// How many of them failed on a cycle.
    pub conflicts: u64,
    /// How many of them [expired](crate::Error::Expired).
    pub expiries: u64,
    /// How long they waited for claims, or in a `Scheduler` for keys and ranges.
    pub claims: Duration,
    /// How long they waited to get priority, or were held back by another's.
    pub priority: Duration,
    /// How long their commits waited for the [sink](crate::database::CommitSink).
    pub sink: Duration,
    /// What would help, if the report can tell.
    pub cure: Option<Cure>,
}

/// An open transaction, and what cannot be freed until it ends.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenTxn {
    /// Its id and label.
    pub txn: TxnName,
    /// Its share of [`Stats::retained`](crate::Stats::retained). Shares may overlap.
    pub retained: usize,
    /// Its share of [`Stats::retained_bytes`](crate::Stats::retained_bytes).
    pub retained_bytes: usize,
    /// What may help.
    pub cure: Option<Cure>,
}

/// A change to the program that would remove a cost. It prints as advice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cure {
    /// Transactions read the key and then write it, so they fail one another. With a claim, such as
    /// `update` or `get_for_update`, they take turns.
    Claim,
    /// Transactions take turns at the key. With `merge`, those that do not need its value need not
    /// wait.
    Merge,
    /// The transaction holds commits back. If it only reads, declare it read-only.
    ReadOnly,
}

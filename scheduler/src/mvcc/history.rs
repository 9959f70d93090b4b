//! The full state of a key: its readers, its old versions, and when each version is dropped.
//!
//! Each writer of a key follows the one before. From oldest to newest, the versions are:
//!
//! ```text
//! kept for snapshots … | base | writers in the graph, or with live stamps …
//! ```
//!
//! The *base* is the newest version whose writer has left the graph and has no live stamp. It and
//! the versions before it are *settled*. A transaction in the graph never needs a version older
//! than the base, because it would have to precede the base's writer. Nor can a transaction come
//! between two contracted writers of one era, so only the later of their versions is kept.
//!
//! Dropping a settled version leaves a hole in the list, and the holes are closed once they make up
//! half of it. So snapshots can close in any order, and each of their versions costs a binary
//! search and amortised constant work.

use std::mem;
use std::ops::Range;
use std::sync::Arc;

use smallvec::SmallVec;

use super::content::Content;
use super::origin::Origin;
use crate::precedence::{Clock, Departure, Epoch, Phase, Readers, Record, Snapshot, Stamp};
use crate::progress::KeyQueue;

struct Version<T> {
    origin: Origin,
    /// `None` if the version has been dropped, and is a hole.
    value: Option<T>,
}

/// Settings that few STM variables have. They live in the history, so that other cells need no room
/// for them.
pub(crate) struct Extras<T> {
    /// What errors call the variable.
    pub(crate) label: Option<Box<str>>,
    /// Returns the bytes that a value owns, for the retention limit.
    pub(crate) weigher: Option<Weigher<T>>,
}

type Weigher<T> = Box<dyn Fn(&T) -> usize + Send + Sync>;

/// What a history needs from the clock and the open snapshots. A version's *span* is the range of
/// epochs whose snapshots see it.
pub(super) trait VersionKeeper {
    fn clock(&self) -> &Clock;

    /// The first epoch whose snapshots see a `commit` that has no live stamp.
    fn epoch_of(&self, commit: Departure) -> Epoch;

    /// Returns true if an open snapshot sees the version with this span. In that case it also
    /// arranges for [`History::reconsider`] to be called once that snapshot has closed.
    fn keep(&self, span: Range<Epoch>) -> bool;

    /// Notes that a kept version has been dropped before its snapshot closed.
    fn dropped_early(&self, span: Range<Epoch>);
}

/// All of a chain's state but its newest value. Versions are indexed from the oldest, so the newest
/// has the index [`Self::len`].
///
/// The fields that every read and write looks at come first, so that they take the fewest cache
/// lines.
#[repr(C)]
pub(super) struct History<T> {
    /// Readers of the newest version, apart from the claimant.
    pub(super) readers: Readers,
    /// The reader that has said it will write next.
    pub(super) claimant: Option<Arc<Record>>,
    /// The calls that are waiting for the claim.
    pub(super) queue: Option<Arc<KeyQueue>>,
    /// The writer of the newest version.
    pub(super) newest: Origin,
    /// The latest stamp of the newest version's readers that have left.
    pub(super) read: Stamp,
    /// The bytes that generations of stamps have [counted for this cell](super::stamping). The
    /// history stays until their sweeps have brought this back to 0.
    pub(super) listed_bytes: usize,
    /// [`Self::contract`] next compares the eras of all the versions once `older` is longer than
    /// this.
    next_comparison: usize,
    /// Every version but the newest, oldest first.
    older: SmallVec<[Version<T>; 1]>,
    /// How many of `older` have been dropped.
    holes: usize,
    /// How many of `older` hold a value that is not absent.
    present: usize,
    pub(super) extras: Option<Box<Extras<T>>>,
}

impl<T: Content> History<T> {
    pub(super) fn new() -> Self {
        Self {
            readers: Readers::default(),
            claimant: None,
            queue: None,
            newest: Origin::Settled(Epoch::FIRST),
            read: Stamp::NONE,
            listed_bytes: 0,
            next_comparison: 0,
            older: SmallVec::new(),
            holes: 0,
            present: 0,
            extras: None,
        }
    }

    /// Readies a history for another cell. It must have been [needless](Self::is_needless), so its
    /// other fields are empty already.
    #[inline]
    pub(super) fn renew(&mut self) {
        (self.newest, self.next_comparison) = (Origin::Settled(Epoch::FIRST), 0);
    }

    /// The number of older versions, counting holes.
    pub(super) fn len(&self) -> usize {
        self.older.len()
    }

    /// The value of the older version at `index`, or `None` for the index of the newest.
    pub(super) fn value(&self, index: usize) -> Option<&T> {
        let value = self.older.get(index)?.value.as_ref();
        Some(value.expect("a version is dropped only when nobody can read it"))
    }

    /// True if some older version is not absent.
    pub(super) fn has_older_value(&self) -> bool {
        self.present > 0
    }

    /// Records a write by `next`. The `value` that it has replaced becomes the last older version.
    #[inline]
    pub(super) fn push(&mut self, value: T, next: Origin) {
        self.present += usize::from(!value.is_absent());
        let (origin, value) = (mem::replace(&mut self.newest, next), Some(value));
        self.older.push(Version { origin, value });
        self.read = Stamp::NONE;
    }

    /// Takes out an older version's value, and leaves a hole.
    fn take(&mut self, index: usize) -> Option<T> {
        let value = self.older[index].value.take()?;
        self.present -= usize::from(!value.is_absent());
        self.holes += 1;
        Some(value)
    }

    pub(super) fn origin(&self, index: usize) -> &Origin {
        (self.older.get(index)).map_or(&self.newest, |version| &version.origin)
    }

    /// The index of the base. The newest version must not be settled.
    pub(super) fn base(&self) -> usize {
        (self.older).partition_point(|version| version.origin.is_settled()) - 1
    }

    /// The index of the first older version for whose writer `is_early` is false, or else of the
    /// newest. This is a binary search.
    pub(super) fn partition_point(&self, is_early: impl Fn(&Origin) -> bool) -> usize {
        (self.older).partition_point(|version| is_early(&version.origin))
    }

    /// The index of the version that `snapshot` sees. The snapshot must be open.
    pub(super) fn as_of(&self, snapshot: Snapshot) -> usize {
        let visible =
            |origin: &Origin| (origin.departure()).is_some_and(|commit| snapshot.sees(commit));
        if visible(&self.newest) {
            return self.older.len();
        }
        let after = (self.older).partition_point(|version| visible(&version.origin));
        after.checked_sub(1).expect("what a snapshot sees is kept")
    }

    #[inline]
    pub(super) fn has_other_readers(&self, txn: &Record) -> bool {
        self.readers.has_others(txn) || (self.claimant.is_some() && !txn.is_in(&self.claimant))
    }

    /// The later of the readers' stamp and the newest writer's. If the newest writer has no stamp
    /// and is not settled, the writer just after the base counts in its place. The versions in
    /// between are not looked at.
    #[inline]
    pub(super) fn latest_stamp(&self) -> Stamp {
        let of_writers = match self.newest.stamp() {
            Stamp::NONE if !self.newest.is_settled() => self.origin(self.base() + 1).stamp(),
            stamp => stamp,
        };
        of_writers.max(self.read)
    }

    /// Estimates the memory of the older versions from the base on. `weigh` gives the bytes that a
    /// value owns. Only the first and the last are weighed, and the heavier stands for all.
    #[inline]
    pub(super) fn unsettled_bytes<'h>(&'h self, weigh: impl Fn(&'h T) -> usize) -> usize {
        if self.newest.is_settled() {
            return 0;
        }
        let unsettled = &self.older[self.base()..];
        let ends = [unsettled.first(), unsettled[1..].last()]
            .into_iter()
            .flatten();
        let heaviest = ends
            .filter_map(|version| version.value.as_ref())
            .map(weigh)
            .max();
        (heaviest
            .unwrap_or(0)
            .saturating_add(size_of::<Version<T>>()))
        .saturating_mul(unsettled.len())
    }

    /// Adds a reader of the newest version.
    #[inline]
    pub(super) fn register(&mut self, reader: &Arc<Record>) {
        if !reader.is_in(&self.claimant) {
            self.readers.insert(Arc::clone(reader));
        }
    }

    /// Makes `reader` the claimant. The previous claimant stays registered as a reader, if it is in
    /// the graph or may yet leave a stamp.
    #[inline]
    pub(super) fn claim(&mut self, reader: &Arc<Record>) {
        self.forget_reader(reader);
        if let Some(loser) = self.claimant.replace(Arc::clone(reader))
            && (loser.phase().is_in_graph() || loser.has_era())
        {
            self.readers.insert(loser);
        }
    }

    /// Unregisters `txn`, and returns whether it was a reader or the claimant.
    #[inline]
    pub(super) fn forget_reader(&mut self, txn: &Arc<Record>) -> bool {
        txn.remove_from(&mut self.claimant) || self.readers.remove(txn)
    }

    /// True if the chain can do without this history. It then has only one version, which every
    /// open snapshot must see, so not even that version's epoch is needed.
    #[inline]
    pub(super) fn is_needless(&self) -> bool {
        self.older.is_empty()
            && self.readers.is_empty()
            && self.claimant.is_none()
            && self.queue.is_none()
            && self.extras.is_none()
            && self.read == Stamp::NONE
            && self.listed_bytes == 0
    }

    /// The spans of the versions that are kept for snapshots.
    pub(super) fn kept_spans(&self) -> impl Iterator<Item = Range<Epoch>> {
        let epoch = |index| self.origin(index).settled_at();
        let live = (0..self.older.len()).filter(|&index| self.older[index].value.is_some());
        live.map_while(move |index| Some(epoch(index)?..epoch(index + 1)?))
    }

    /// Closes the holes once they make up half the list, and frees spare capacity.
    #[inline]
    pub(super) fn trim(&mut self) {
        if self.holes > 0 && 2 * self.holes >= self.older.len() {
            self.older.retain(|version| version.value.is_some());
            self.holes = 0;
            self.next_comparison = self.next_comparison.min(2 * self.older.len());
            if self.older.len() < self.older.capacity() / 4 {
                self.older.shrink_to_fit();
            }
        }
    }

    /// For a key whose newest version is absent: drops all the older versions, if every version is
    /// absent and settled. Otherwise a snapshot that is left open would keep a cell for every key
    /// that was inserted and deleted after it.
    pub(super) fn forget_absence(&mut self, keeper: &impl VersionKeeper) {
        if self.newest.is_settled() && !self.has_older_value() {
            self.kept_spans()
                .for_each(|span| keeper.dropped_early(span));
            self.older = SmallVec::new();
            (self.holes, self.newest) = (0, Origin::Settled(Epoch::FIRST));
        }
    }

    /// Moves the base forward, past at most `steps` writers that have left and have no live stamp.
    /// Each former base goes to `garbage`, unless a snapshot sees it. The readers' stamp is cleared
    /// too, if it has died.
    #[inline]
    pub(super) fn settle(
        &mut self,
        steps: usize,
        keeper: &impl VersionKeeper,
        garbage: &mut Vec<T>,
    ) {
        if !keeper.clock().is_live(self.read) {
            self.read = Stamp::NONE;
        }
        if self.newest.is_settled() {
            return;
        }
        for base in (self.base()..self.older.len()).take(steps) {
            let next = self.origin(base + 1);
            let has_left = (next.writer()).is_none_or(|writer| writer.phase() == Phase::Left);
            if !has_left || keeper.clock().is_live(next.stamp()) {
                break;
            }
            let (Some(commit), Some(start)) = (next.departure(), self.origin(base).settled_at())
            else {
                break;
            };
            let end = keeper.epoch_of(commit).max(start);
            *(self.older.get_mut(base + 1)).map_or(&mut self.newest, |next| &mut next.origin) =
                Origin::Settled(end);
            if !keeper.keep(start..end) {
                garbage.extend(self.take(base));
            }
        }
    }

    /// Drops each version whose writer is contracted into the same era as the next version's
    /// writer. No transaction can come between the two, so nobody can read the earlier one.
    ///
    /// Stamps of the last era can be recognised with no latch, so those versions go at once.
    /// Comparing earlier eras takes the clock's latch, so it is done only when the number of
    /// versions has doubled.
    #[inline]
    pub(super) fn contract(&mut self, clock: &Clock, garbage: &mut Vec<T>) {
        let is_in_last_era = |origin: &Origin| clock.is_in_last_era(origin.stamp());
        while self
            .older
            .last()
            .is_some_and(|last| is_in_last_era(&last.origin))
            && is_in_last_era(&self.newest)
        {
            self.pop(garbage);
        }
        if self.older.len() > self.next_comparison.max(1) && !self.newest.is_settled() {
            self.contract_earlier_eras(clock, garbage);
        }
    }

    #[cold]
    fn contract_earlier_eras(&mut self, clock: &Clock, garbage: &mut Vec<T>) {
        let (first, mut kept) = (self.base() + 1, self.base() + 1);
        for index in first..self.older.len() {
            let [own, next] = [index, index + 1].map(|index| self.origin(index).stamp());
            if own.min(next) == Stamp::NONE || !clock.are_of_one_era(own, next) {
                self.older.swap(kept, index);
                kept += 1;
            }
        }
        while self.older.len() > kept {
            self.pop(garbage);
        }
        self.next_comparison = 2 * kept - 1;
    }

    /// Moves the last older version to `garbage`. This leaves no hole, because a read may choose
    /// any index from the base on.
    fn pop(&mut self, garbage: &mut Vec<T>) {
        let value = self.older.pop().and_then(|version| version.value);
        garbage.extend(value.inspect(|value| self.present -= usize::from(!value.is_absent())));
    }

    /// Called when the snapshot for which a version was kept has closed. `written` is the epoch at
    /// which that version is settled. Takes out its value, unless another open snapshot sees it.
    pub(super) fn reconsider(&mut self, written: Epoch, keeper: &impl VersionKeeper) -> Option<T> {
        // If several versions have the same epoch, a snapshot sees only the last of them.
        let is_no_later = |at| at <= written;
        let after = (self.older)
            .partition_point(|version| version.origin.settled_at().is_some_and(is_no_later));
        let is_it = |&index: &usize| {
            let Version { origin, value } = &self.older[index];
            origin.settled_at() == Some(written) && value.is_some()
        };
        let index = after.checked_sub(1).filter(is_it)?;
        // A snapshot's list can name a version that has gone already, and its epoch may then match
        // the base's. Only `settle` may drop the base, so stop if the next version is not settled.
        let end = self.origin(index + 1).settled_at()?;
        (!keeper.keep(written..end)).then(|| self.take(index))?
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;

    impl Content for Option<usize> {
        fn is_absent(&self) -> bool {
            self.is_none()
        }
    }

    struct NoSnapshots;

    impl VersionKeeper for NoSnapshots {
        fn clock(&self) -> &Clock {
            unreachable!("every version is settled")
        }

        fn epoch_of(&self, commit: Departure) -> Epoch {
            commit.epoch
        }

        fn keep(&self, _: Range<Epoch>) -> bool {
            false
        }

        fn dropped_early(&self, _: Range<Epoch>) {}
    }

    /// As when 100,000 snapshots close, each having kept one version of a key.
    #[test]
    fn kept_versions_go_in_any_order_with_few_moves() {
        const COUNT: usize = 100_000;
        let epochs = std::iter::successors(Some(Epoch::FIRST), |epoch| Some(epoch.next()));
        let epochs = Vec::from_iter(epochs.take(COUNT));
        for stride in [1, COUNT - 1, 7919] {
            let mut history = History::new();
            (0..COUNT)
                .for_each(|index| history.push(Some(index), Origin::Settled(epochs[index].next())));
            let mut moves = 0;
            for index in
                (0..COUNT).map(|turn| (turn as u64 * stride as u64 % COUNT as u64) as usize)
            {
                let before = history.len();
                assert_eq!(
                    history.reconsider(epochs[index], &NoSnapshots),
                    Some(Some(index))
                );
                history.trim();
                moves += if history.len() < before { before } else { 0 };
            }
            assert!(history.is_needless() && moves <= 2 * COUNT, "{moves} moves");
        }
    }
}

//! The ranges that contracted commits have read.

use std::collections::BTreeMap;

use super::{Cut, Direction, Span};
use crate::Key;
use crate::precedence::{Clock, Stamp};

/// For each stretch of keys, the stamp of one reader from the latest era that has read it.
pub(crate) struct RangeStamps<K> {
    /// Each stamp applies to the keys from its cut up to the next cut.
    cuts: BTreeMap<Cut<K>, Stamp>,
    /// The most entries that `cuts` has had. [`Self::add`] has reported the bytes of that many.
    most_cuts: usize,
}

impl<K> Default for RangeStamps<K> {
    fn default() -> Self {
        let (cuts, most_cuts) = Default::default();
        Self { cuts, most_cuts }
    }
}

impl<K: Key> RangeStamps<K> {
    /// Stamps a span that is not empty, and returns the bytes that this adds.
    pub(crate) fn add(
        &mut self,
        Span { start, end }: Span<K>,
        stamp: Stamp,
        clock: &Clock,
    ) -> usize {
        // First make a cut at each end. A new cut gets the stamp that applies there already, so a
        // panic in the key's code loses no stamp.
        for cut in [&start, &end] {
            let before = self.cuts.range(..=cut).next_back();
            if before.is_none_or(|(found, _)| found != cut) {
                self.cuts
                    .insert(cut.clone(), before.map_or(Stamp::NONE, |(_, &held)| held));
            }
        }
        // A stamp of the last era is as good as any other, so it simply overwrites them, and the
        // stretches merge. Keeping the highest would leave many pieces, because within an era the
        // ids of different threads are in no order.
        let (is_latest, mut previous) = (clock.is_in_last_era(stamp), None);
        let needless = self.cuts.extract_if(start..end, |_, held| {
            *held = if is_latest { stamp } else { stamp.max(*held) };
            previous.replace(*held) == Some(*held)
        });
        needless.for_each(drop);
        let more = self.cuts.len().saturating_sub(self.most_cuts);
        self.most_cuts += more;
        // A map's nodes may be more than half empty.
        more * 3 * size_of::<(Cut<K>, Stamp)>()
    }

    /// The stamp on `key`, or `NONE` if no range around it has one.
    pub(crate) fn at(&self, key: &K) -> Stamp {
        let before = self
            .cuts
            .range(..=Cut::past(key, Direction::Backward))
            .next_back();
        before.map_or(Stamp::NONE, |(_, &stamp)| stamp)
    }

    /// Drops the keys one at a time. If the whole map were dropped, a second panicking `Drop` would
    /// run while the first unwinds, and end the process.
    pub(crate) fn clear(&mut self) {
        while self.cuts.pop_last().is_some() {}
    }
}

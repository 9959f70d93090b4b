//! The ranges that contracted commits have read.

use std::collections::BTreeMap;

use super::{Cut, Direction, Span};
use crate::Key;
use crate::precedence::{Clock, Stamp};

/// For each stretch of keys, the stamp of one reader from the latest era that has read it.
pub(crate) struct RangeStamps<K> {
    /// Each stamp holds from its cut up to the next.
    cuts: BTreeMap<Cut<K>, Stamp>,
    /// The most cuts that it has had, which is what has been counted.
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
        // A cut is added with the stamp that holds there already, so a panic in the key's code loses no stamp.
        for cut in [&start, &end] {
            let before = self.cuts.range(..=cut).next_back();
            if before.is_none_or(|(found, _)| found != cut) {
                self.cuts
                    .insert(cut.clone(), before.map_or(Stamp::NONE, |(_, &held)| held));
            }
        }
        // Within an era the ids of different threads are in no order, and keeping the highest would leave many pieces.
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

    pub(crate) fn at(&self, key: &K) -> Stamp {
        let before = self
            .cuts
            .range(..=Cut::past(key, Direction::Backward))
            .next_back();
        before.map_or(Stamp::NONE, |(_, &stamp)| stamp)
    }

    /// One key at a time: a second panic while unwinding from the first would end the process.
    pub(crate) fn clear(&mut self) {
        while self.cuts.pop_last().is_some() {}
    }
}

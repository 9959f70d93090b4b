//! The keys of transactions, drawn ahead of time so that drawing them is not measured.

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;

use crate::client::{ClientSlot, Random};

/// The most keys that a trace can name. The top bit of a word is left for `ycsb` to mark a write.
pub(crate) const MAX_KEYS: usize = 1 << 31;

const MIN_WORDS: usize = 1 << 20;

/// Under extreme skew a draw nearly always repeats a key. After this many draws, the most
/// popular key that is not yet in the group is used.
const MAX_DRAWS: usize = 16;

/// How popular each key is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Skew {
    /// The key of rank `r` is drawn in proportion to `1 / r^θ`.
    Zipf(f64),
    /// A share of the transactions keeps to a few keys.
    HotSpot { keys: usize, share: f64 },
}

/// Groups of distinct keys, a group for each transaction.
pub(crate) struct KeyTrace {
    words: Vec<u32>,
    width: usize,
}

impl KeyTrace {
    /// Draws groups of `width` keys below `keys`, where `1 <= width <= keys <= MAX_KEYS`.
    pub(crate) fn new(keys: usize, width: usize, skew: Skew, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let zipf = match skew {
            Skew::Zipf(theta) if theta > 0.0 => Zipf::new(keys as f64, theta).ok(),
            _ => None,
        };
        let groups = MIN_WORDS.max(2 * keys).div_ceil(width);
        let mut words = Vec::with_capacity(groups * width);
        let mut taken = vec![false; keys];
        let mut ranks = Vec::with_capacity(width);
        for _ in 0..groups {
            let among = match skew {
                Skew::HotSpot { keys: hot, share } if random.random_bool(share) => hot.min(keys),
                _ => keys,
            };
            let mut draw = || match zipf {
                Some(zipf) => (random.sample::<f64, _>(zipf) as usize).clamp(1, keys) - 1,
                None => random.random_range(0..among),
            };
            let mut by_popularity = 0..keys;
            for _ in 0..width {
                let rank = (0..MAX_DRAWS)
                    .map(|_| draw())
                    .chain(&mut by_popularity)
                    .find(|&rank| !taken[rank])
                    .expect("a group is no wider than the keys");
                taken[rank] = true;
                ranks.push(rank);
            }
            for rank in ranks.drain(..) {
                taken[rank] = false;
                words.push(scatter(rank, keys));
            }
        }
        Self { words, width }
    }

    /// An upper bound on the memory that [`KeyTrace::new`] takes.
    pub(crate) fn bytes(keys: usize) -> u128 {
        4 * MIN_WORDS as u128 + 9 * keys as u128
    }

    pub(crate) fn words_mut(&mut self) -> &mut [u32] {
        &mut self.words
    }

    /// Each client reads its own segment of the trace, so that no two use the same keys in step.
    pub(crate) fn cursor(&self, slot: ClientSlot) -> Cursor<'_> {
        let groups = self.words.len() / self.width;
        let length = (groups / slot.count).max(1);
        let first = slot.index * length % groups;
        Cursor {
            segment: &self.words[first * self.width..(first + length) * self.width],
            width: self.width,
            position: slot.random().random_range(0..length) * self.width,
        }
    }
}

/// Maps ranks to keys one to one, so that popular keys are not neighbours.
fn scatter(rank: usize, keys: usize) -> u32 {
    // A prime above `MAX_KEYS` shares no factor with `keys`.
    const PRIME: u64 = 2_654_435_761;
    (rank as u64 * PRIME % keys as u64) as u32
}

/// Cycles through one segment of a trace.
pub(crate) struct Cursor<'a> {
    segment: &'a [u32],
    width: usize,
    position: usize,
}

impl<'a> Cursor<'a> {
    #[inline]
    pub(crate) fn next_group(&mut self) -> &'a [u32] {
        if self.position == self.segment.len() {
            self.position = 0;
        }
        let start = self.position;
        self.position += self.width;
        &self.segment[start..self.position]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn share_of(trace: &KeyTrace, wanted: impl Fn(u32) -> bool) -> f64 {
        let count = trace.words.iter().filter(|&&key| wanted(key)).count();
        count as f64 / trace.words.len() as f64
    }

    #[test]
    fn a_group_never_repeats_a_key_even_when_it_needs_them_all() {
        for skew in [Skew::Zipf(0.0), Skew::Zipf(10.0)] {
            let mut trace = KeyTrace::new(4, 4, skew, 1);
            for group in trace.words.chunks_mut(4) {
                group.sort_unstable();
                assert_eq!(group, [0, 1, 2, 3]);
            }
        }
    }

    #[test]
    fn the_hottest_key_has_its_zipf_share() {
        let trace = KeyTrace::new(1000, 1, Skew::Zipf(0.9), 1);
        let expected = 1.0 / (1..=1000).map(|r| f64::from(r).powf(-0.9)).sum::<f64>();
        assert!((share_of(&trace, |key| key == 0) / expected - 1.0).abs() < 0.02);
    }

    #[test]
    fn the_hot_spot_has_its_share() {
        let (keys, share) = (10, 0.25);
        let trace = KeyTrace::new(10_000, 2, Skew::HotSpot { keys, share }, 1);
        let hot: Vec<u32> = (0..keys).map(|rank| scatter(rank, 10_000)).collect();
        assert!((share_of(&trace, |key| hot.contains(&key)) - share).abs() < 0.01);
    }

    #[test]
    fn more_clients_than_groups_still_get_input() {
        let trace = KeyTrace::new(10_000, 10_000, Skew::Zipf(0.0), 1);
        for slot in ClientSlot::all(1024, 0) {
            let mut cursor = trace.cursor(slot);
            assert_eq!(cursor.next_group(), cursor.next_group());
        }
    }
}

//! Which shard of the hash index a key is in.
//!
//! A shard doubles when it is full, and moving its cells holds up the insert that does it. Shards
//! of equal shares would all double within a few thousand inserts of one another. So the shares are
//! uneven: the last shard's is twice the first's. As the table doubles, the shards then take turns.

/// The shard, of `shards`, for a hash. Only bits 32 to 47 count.
///
/// With the hash as a fraction `x`, the shard's number as a fraction is `(4x - x²) / 3`. That curve
/// rises from 0 to 1, and its slope falls by half on the way.
#[inline(always)]
pub(super) fn shard_of(hash: u64, shards: usize) -> usize {
    let x = (hash >> 32) & 0xffff;
    ((x * ((4 << 16) - x) * (shards as u64 * (0xffff / 3))) >> 48) as usize
}

/// About how many of `keys` fall in `shard`.
pub(super) fn share_of(keys: usize, shard: usize, shards: usize) -> usize {
    // The inverse of the curve.
    let start = |shard: usize| 2.0 - (4.0 - 3.0 * shard as f64 / shards as f64).sqrt();
    (keys as f64 * (start(shard + 1) - start(shard))) as usize
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn the_shares_rise_steadily_to_twice_the_first() {
        const HASHES: usize = 1 << 16;
        let mut counts = [0_usize; 128];
        (0..HASHES as u64).for_each(|hash| counts[shard_of(hash << 32, 128)] += 1);
        for (shard, count) in counts.into_iter().enumerate() {
            assert!(
                count.abs_diff(share_of(HASHES, shard, 128)) <= 3,
                "shard {shard}"
            );
        }
        assert!((1.95..2.05).contains(&(counts[127] as f64 / counts[0] as f64)));
        // So few shards double while the table grows by a fiftieth.
        let doubling_soon_after = |full| {
            counts
                .iter()
                .filter(|&&count| count <= full && count * 51 > full * 50)
                .count()
        };
        assert!(counts.iter().all(|&full| doubling_soon_after(full) <= 8));
    }
}

//! Scans long enough to read ahead.

use std::collections::BTreeMap;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_scheduler::Store;

#[test]
fn a_long_scan_of_a_snapshot_matches_the_map_from_both_ends_while_keys_change() {
    const KEYS: u32 = 1500;
    let mut rng = SmallRng::seed_from_u64(7);
    let store = Store::new();
    let mut model = BTreeMap::new();
    let change = |rng: &mut SmallRng, model: &mut BTreeMap<u32, u32>| {
        let key = rng.random_range(0..KEYS);
        let value = rng.random_bool(0.6).then(|| rng.random());
        store.run(|txn| txn.update(&key, |_| value)).unwrap();
        match value {
            Some(value) => model.insert(key, value),
            None => model.remove(&key),
        };
    };
    (0..2 * KEYS).for_each(|_| change(&mut rng, &mut model));
    for round in 0..60 {
        let (seen, mut reader) = (model.clone(), store.begin_read_only());
        let range = rng.random_range(0..KEYS / 3)..rng.random_range(KEYS / 3..KEYS);
        let mut expected = seen.range(range.clone()).map(|(&key, &value)| (key, value));
        let mut scan = reader.scan(range);
        let share_from_back = [0.0, 0.003, 0.05][round % 3];
        loop {
            change(&mut rng, &mut model);
            let (found, wanted) = match rng.random_bool(share_from_back) {
                true => (scan.next_back(), expected.next_back()),
                false => (scan.next(), expected.next()),
            };
            assert_eq!(found, wanted.map(Ok), "round {round}");
            if wanted.is_none() {
                break;
            }
        }
        assert_eq!((scan.next(), scan.next_back()), (None, None));
    }
    assert_eq!(store.tracked_keys(), model.len());
}

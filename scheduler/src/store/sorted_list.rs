//! A sorted list that is searched by a predicate.
//!
//! A `BTreeMap` can be searched only by a key, and a scan may start at a [prefix](crate::ranges) of
//! one. This list also compares nothing while it changes, so a key whose `Ord` panics cannot make
//! it lose an item.

use crate::tuning::CHUNK_CAPACITY;

/// The items are in chunks, none of them empty, so that a change moves few of them.
pub(super) struct SortedList<T>(Vec<Vec<T>>);

/// A place between two items. It is valid until the list changes.
#[derive(Clone, Copy)]
pub(super) struct Place {
    chunk: usize,
    /// This is 0 only at the start of the list, so the item before is always in the same chunk.
    index: usize,
}

impl<T> Default for SortedList<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> SortedList<T> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The place after the items for which `is_before` is true. Those must be the first ones.
    #[inline]
    pub(super) fn partition_point(&self, is_before: impl Fn(&T) -> bool) -> Place {
        let [_, later @ ..] = &self.0[..] else {
            return Place { chunk: 0, index: 0 };
        };
        let chunk = later.partition_point(|items| is_before(&items[0]));
        let index = self.0[chunk].partition_point(is_before);
        Place { chunk, index }
    }

    /// The items after `place`, in order.
    #[inline]
    pub(super) fn after(&self, Place { chunk, index }: Place) -> impl Iterator<Item = &T> {
        let own = self.0.get(chunk).map_or(&[][..], |items| &items[index..]);
        own.iter().chain(self.0.iter().skip(chunk + 1).flatten())
    }

    /// The items before `place`, from the nearest to the first.
    #[inline]
    pub(super) fn before(&self, Place { chunk, index }: Place) -> impl Iterator<Item = &T> {
        let own = self.0.get(chunk).map_or(&[][..], |items| &items[..index]);
        own.iter()
            .rev()
            .chain(self.0[..chunk].iter().flatten().rev())
    }

    pub(super) fn insert(&mut self, Place { chunk, index }: Place, item: T) {
        let Some(items) = self.0.get_mut(chunk) else {
            return self.0.push(vec![item]);
        };
        items.insert(index, item);
        if items.len() >= CHUNK_CAPACITY {
            let upper = items.split_off(items.len() / 2);
            self.0.insert(chunk + 1, upper);
        }
    }

    /// Takes out the item just before `place`, which must not be the start of the list.
    pub(super) fn remove_before(&mut self, Place { chunk, index }: Place) -> T {
        let item = self.0[chunk].remove(index - 1);
        if self.0[chunk].is_empty() {
            self.0.remove(chunk);
            shrink_if_sparse(&mut self.0);
        } else {
            shrink_if_sparse(&mut self.0[chunk]);
        }
        item
    }

    /// Takes out the last item.
    pub(super) fn pop(&mut self) -> Option<T> {
        let chunk = self.0.len().checked_sub(1)?;
        let index = self.0[chunk].len();
        Some(self.remove_before(Place { chunk, index }))
    }
}

/// Gives back the room of a list that has lost most of its items.
pub(super) fn shrink_if_sparse<T>(items: &mut Vec<T>) {
    let room = 2 * items.len().max(2);
    if items.capacity() > 4 * room {
        items.shrink_to(room);
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests {
    use std::collections::BTreeSet;

    use rand::rngs::SmallRng;
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn agrees_with_a_btree_as_it_grows_and_empties() {
        let mut rng = SmallRng::seed_from_u64(1);
        let (mut list, mut model) = (SortedList::default(), BTreeSet::new());
        for inserts in [0.9, 0.0, 0.7] {
            for _ in 0..12_000 {
                let key = rng.random_range(0..8 * CHUNK_CAPACITY);
                let place = list.partition_point(|&item| item <= key);
                assert!(
                    list.before(place)
                        .take(3)
                        .eq(model.range(..=key).rev().take(3))
                );
                assert!(list.after(place).take(3).eq(model.range(key + 1..).take(3)));
                match rng.random_bool(inserts) {
                    true if model.insert(key) => list.insert(place, key),
                    false if model.remove(&key) => assert_eq!(list.remove_before(place), key),
                    _ => {}
                }
            }
        }
        assert!(std::iter::from_fn(|| list.pop()).eq(model.into_iter().rev()));
    }
}

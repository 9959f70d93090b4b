//! A hash table whose readers write nothing and whose writers touch one cache line.
//!
//! It keeps no count, which every writer would contend for. A sample of buckets raises an alarm,
//! and a count of them all confirms it, as a poor hash makes samples mislead.
//!
//! The hashes are divided among several arrays, so that no call pays for moving every entry. Resizing
//! one locks all its buckets, copies the pointers and publishes the new array. The old one never
//! changes again, so a reader still in it sees it as it was at a moment during that reader's call.

use std::borrow::Borrow;
use std::hash::BuildHasher;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::{array, ptr};

use foldhash::quality::FixedState;

use super::bucket::{Bucket, Slotted};
use super::{Entry, Insertion, Member, Node, Set};
use crate::reclaim::{Guard, Ref, retire_box};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sync::{MutexGuard, take_unshared};
use crate::tuning::{
    COUNTED_PER_ALARM, GROWING_LOAD, LEAST_BUCKETS, REMOVALS_PER_SAMPLE, RESIZED_LOAD,
    SAMPLED_BUCKETS, SHRINKING_SPACE, TABLE_ARRAYS,
};

/// For one hash in [`REMOVALS_PER_SAMPLE`], the hash at which its removal samples the buckets.
///
/// The hash is mixed again, because a fast hasher can give a long run of neighbouring keys hashes
/// that are alike. None of them would be sampled, or each sample would meet the next of them.
#[inline]
fn sample_for(hash: u32) -> Option<u32> {
    let mixed = FixedState::default().hash_one(hash);
    (mixed as u32)
        .is_multiple_of(REMOVALS_PER_SAMPLE)
        .then_some((mixed >> 32) as u32)
}

#[repr(align(64))]
struct Line<T>(Bucket<T>);

/// A power of two of buckets. It owns their overflow buckets but not their entries.
struct Array<T> {
    lines: Box<[Line<T>]>,
    /// How many samples have called for another size. It orders nothing.
    alarms: AtomicUsize,
}

impl<T> Array<T> {
    fn new(buckets: usize) -> Box<Self> {
        Box::new(Self {
            lines: (0..buckets).map(|_| Line(Bucket::new())).collect(),
            alarms: AtomicUsize::new(0),
        })
    }

    fn bucket(&self, hash: u32) -> &Bucket<T> {
        &self.lines[(hash as usize / TABLE_ARRAYS) & (self.lines.len() - 1)].0
    }

    #[inline]
    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        visit: &mut impl FnMut(Slotted<'g, T>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        (self.lines.iter()).try_for_each(|line| line.0.try_for_each(guard, visit))
    }

    /// The entries that the array would hold if it were all like the buckets after that of `hash`.
    fn estimate_len(&self, hash: u32, guard: &Guard) -> usize {
        let sample = SAMPLED_BUCKETS.min(self.lines.len());
        let after = |step| {
            self.bucket(hash.wrapping_add((step * TABLE_ARRAYS) as u32))
                .len(guard)
        };
        (1..=sample).map(after).sum::<usize>() * (self.lines.len() / sample)
    }

    /// Whether a sample was right to call for another size. Counts grow rarer as false alarms
    /// mount, and the loads that pass lie far enough apart that no resize is soon undone.
    #[cold]
    fn confirm_alarm(&self, guard: &Guard) -> bool {
        let buckets = self.lines.len();
        if buckets <= SAMPLED_BUCKETS {
            return true;
        }
        let alarms = self.alarms.fetch_add(1, Relaxed).wrapping_add(1);
        let longest_gap = buckets.div_ceil(COUNTED_PER_ALARM);
        if !alarms.is_power_of_two() && !alarms.is_multiple_of(longest_gap) {
            return false;
        }
        let entries: usize = self.lines.iter().map(|line| line.0.len(guard)).sum();
        entries > buckets * RESIZED_LOAD || (buckets > LEAST_BUCKETS && entries <= buckets / 2)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        for line in &self.lines {
            // SAFETY: the borrow is exclusive.
            unsafe { line.0.dismantle(false) }
        }
    }
}

/// The pointers are null only after [`Set::clear`].
pub struct Table<T>([AtomicPtr<Array<T>>; TABLE_ARRAYS]);

impl<T> Table<T> {
    #[inline]
    fn pointer(&self, hash: u32) -> &AtomicPtr<Array<T>> {
        &self.0[hash as usize % TABLE_ARRAYS]
    }

    #[inline]
    fn array<'g>(&'g self, hash: u32, _: &'g Guard) -> &'g Array<T> {
        // SAFETY: an array is retired only after it is replaced, and a cleared set is not used.
        unsafe { &*self.pointer(hash).load(Acquire) }
    }

    fn is_current(&self, hash: u32, array: &Array<T>) -> bool {
        ptr::eq(self.pointer(hash).load(Acquire), array)
    }

    /// Locks the bucket of `hash` in the current array, which stays current meanwhile.
    #[inline]
    fn lock<'g>(&'g self, hash: u32, guard: &'g Guard) -> (&'g Array<T>, MutexGuard<'g, ()>) {
        loop {
            let array = self.array(hash, guard);
            let lock = array.bucket(hash).lock.lock();
            if self.is_current(hash, array) {
                return (array, lock);
            }
        }
    }

    /// Removes `node`, if it is still there.
    fn take(&self, node: Member<'_, T, Self>, guard: &Guard)
    where
        T: Entry,
    {
        let hash = node.hash();
        let (array, lock) = self.lock(hash, guard);
        // SAFETY: the bucket is locked and current.
        if !unsafe { array.bucket(hash).take(node, hash, guard) } {
            return;
        }
        drop(lock);
        // SAFETY: just taken out, under the lock.
        unsafe { node.retire(guard) }
        // Sampling reads other threads' cache lines, so few removals do it.
        if array.lines.len() > LEAST_BUCKETS
            && let Some(sample) = sample_for(hash)
            && array.estimate_len(sample, guard) * SHRINKING_SPACE < array.lines.len()
            && array.confirm_alarm(guard)
        {
            self.resize(hash, array, guard);
        }
    }

    /// Replaces `old` by an array that suits the number of entries, unless another thread has.
    #[cold]
    fn resize(&self, hash: u32, old: &Array<T>, guard: &Guard)
    where
        T: Entry,
    {
        let _first = old.lines[0].0.lock.lock();
        if !self.is_current(hash, old) {
            return;
        }
        let _rest: Vec<_> = old.lines[1..]
            .iter()
            .map(|line| line.0.lock.lock())
            .collect();
        let mut entries = Vec::new();
        let _ = old.try_for_each(guard, &mut |node| {
            entries.push(node);
            ControlFlow::<()>::Continue(())
        });
        let new = Array::new(
            entries
                .len()
                .div_ceil(RESIZED_LOAD)
                .next_power_of_two()
                .max(LEAST_BUCKETS),
        );
        for node in entries {
            // SAFETY: the new array is not shared yet, and takes over the old one's counts.
            unsafe { new.bucket(node.hash()).put(node, node.hash(), guard) };
        }
        let replaced = self.pointer(hash).swap(Box::into_raw(new), AcqRel);
        // SAFETY: just replaced, under all its locks.
        unsafe { retire_box(replaced, guard) }
    }
}

impl<T> Set<T> for Table<T> {
    type Link = ();
    const HASHED: bool = true;

    fn new() -> Self {
        Self(array::from_fn(|_| {
            AtomicPtr::new(Box::into_raw(Array::new(LEAST_BUCKETS)))
        }))
    }

    #[inline]
    fn find<'g, Q>(&'g self, key: &Q, hash: u32, guard: &'g Guard) -> Option<Member<'g, T, Self>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized,
    {
        self.find_matching(hash, |entry| entry.key().borrow() == key, guard)
    }

    #[inline]
    fn find_matching<'g>(
        &'g self,
        hash: u32,
        matches: impl Fn(&T) -> bool,
        guard: &'g Guard,
    ) -> Option<Member<'g, T, Self>> {
        self.array(hash, guard)
            .bucket(hash)
            .find(hash, guard, matches)
    }

    fn insert<'g>(
        &'g self,
        key: T::Key,
        hash: u32,
        make: impl FnOnce(T::Key) -> T,
        guard: &'g Guard,
    ) -> Insertion<Member<'g, T, Self>>
    where
        T: Entry,
    {
        if let Some(present) = self.find(&key, hash, guard) {
            return Insertion::Present(present);
        }
        let (array, lock) = self.lock(hash, guard);
        let bucket = array.bucket(hash);
        if let Some(present) = bucket.find(hash, guard, |entry| *entry.key() == key) {
            return Insertion::Present(present);
        }
        let node = Ref::leak(
            Arc::new(Node {
                link: (),
                entry: make(key),
            }),
            guard,
        );
        // SAFETY: the bucket is locked, and `leak` gave the table its count.
        let overflowed = unsafe { bucket.put(node, hash, guard) };
        drop(lock);
        if overflowed
            && array.estimate_len(hash, guard) > array.lines.len() * GROWING_LOAD
            && array.confirm_alarm(guard)
        {
            self.resize(hash, array, guard);
        }
        Insertion::New(node)
    }

    fn unlink_all(&self, nodes: &[Member<'_, T, Self>], guard: &Guard)
    where
        T: Entry,
    {
        nodes.iter().for_each(|&node| self.take(node, guard));
    }

    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(Member<'g, T, Self>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        T: Entry,
    {
        (0..TABLE_ARRAYS as u32)
            .try_for_each(|hash| self.array(hash, guard).try_for_each(guard, &mut visit))
    }

    unsafe fn clear(&self) {
        for array in self
            .0
            .iter()
            .map(take_unshared)
            .filter(|array| !array.is_null())
        {
            // SAFETY: the caller excludes other threads, and the table owns its current arrays.
            unsafe {
                Box::from_raw(array)
                    .lines
                    .iter()
                    .for_each(|line| line.0.dismantle(true))
            }
        }
    }
}

impl<T> Drop for Table<T> {
    fn drop(&mut self) {
        // SAFETY: the borrow is exclusive.
        unsafe { self.clear() }
    }
}

#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
impl<T> Table<T> {
    pub(super) fn buckets(&self, guard: &Guard) -> usize {
        let arrays = (0..TABLE_ARRAYS as u32).map(|hash| self.array(hash, guard));
        arrays.map(|array| array.lines.len()).sum()
    }
}

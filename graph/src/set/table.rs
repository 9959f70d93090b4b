//! A hash table whose readers write nothing and whose writers touch one cache line.
//!
//! It starts as a single inline bucket. It keeps no count, which every writer would contend for:
//! a sample of buckets tells when to resize. Resizing locks every bucket, copies the pointers and
//! publishes the new array. The old one never changes again, so a reader still in it sees the set
//! as it was at a moment during that reader's call.

use std::borrow::Borrow;
use std::ops::ControlFlow;
use std::ptr;
use std::sync::Arc;

use super::bucket::{Bucket, SLOTS};
use super::{Entry, Insertion, Member, Node, Set};
use crate::reclaim::{Guard, Ref, retire_box};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{Acquire, Release};
use crate::sync::{MutexGuard, take_unshared};

/// No array shrinks below this many buckets, and a shared table starts with them, so that writers
/// seldom meet.
const SPREAD: usize = if cfg!(any(sgt_loom, sgt_shuttle)) {
    2
} else {
    64
};
/// How many buckets are counted to estimate the load.
const SAMPLE: usize = 32;
/// Entries a bucket: at most this after a resize, and more than this before growing.
const RESIZED_LOAD: usize = 2;
const GROWING_LOAD: usize = if SLOTS > 3 { 3 } else { 2 };
/// Buckets an entry, beyond which the array shrinks.
const SHRINKING_SPACE: usize = 4;

#[repr(align(64))]
struct Line<T>(Bucket<T>);

/// A power of two of buckets. It owns their overflow buckets but not their entries.
struct Array<T>(Box<[Line<T>]>);

impl<T> Array<T> {
    fn new(buckets: usize) -> Box<Self> {
        Box::new(Self((0..buckets).map(|_| Line(Bucket::new())).collect()))
    }

    fn bucket(&self, hash: u64) -> &Bucket<T> {
        &self.0[hash as usize & (self.0.len() - 1)].0
    }

    /// The entries that the array would hold if it were all like the buckets after that of `hash`.
    fn estimate_len(&self, hash: u64, guard: &Guard) -> usize {
        let sample = SAMPLE.min(self.0.len());
        let after = |step| self.bucket(hash.wrapping_add(step as u64)).len(guard);
        (1..=sample).map(after).sum::<usize>() * (self.0.len() / sample)
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        for line in &self.0 {
            // SAFETY: the borrow is exclusive.
            unsafe { line.0.dismantle(false) }
        }
    }
}

#[repr(C)]
pub struct Table<T> {
    /// Null until `inline` is outgrown. The table never goes back.
    array: AtomicPtr<Array<T>>,
    inline: Bucket<T>,
}

impl<T> Table<T> {
    fn array<'g>(&'g self, _: &'g Guard) -> Option<&'g Array<T>> {
        // SAFETY: an array is retired only after it is replaced.
        unsafe { self.array.load(Acquire).as_ref() }
    }

    fn bucket<'g>(&'g self, array: Option<&'g Array<T>>, hash: u64) -> &'g Bucket<T> {
        array.map_or(&self.inline, |array| array.bucket(hash))
    }

    fn is_current(&self, array: Option<&Array<T>>) -> bool {
        ptr::eq(
            self.array.load(Acquire),
            array.map_or(ptr::null(), ptr::from_ref),
        )
    }

    /// Locks the bucket of `hash` in the current array, which stays current meanwhile.
    fn lock<'g>(
        &'g self,
        hash: u64,
        guard: &'g Guard,
    ) -> (Option<&'g Array<T>>, MutexGuard<'g, ()>) {
        loop {
            let array = self.array(guard);
            let lock = self.bucket(array, hash).lock.lock();
            if self.is_current(array) {
                return (array, lock);
            }
        }
    }

    /// Replaces `old` by an array that suits the number of entries, unless another thread has.
    #[cold]
    fn resize(&self, old: Option<&Array<T>>, guard: &Guard)
    where
        T: Entry,
    {
        let _first = self.bucket(old, 0).lock.lock();
        if !self.is_current(old) {
            return;
        }
        let lines = old.map_or(&[][..], |array| &array.0);
        let _rest: Vec<_> = lines
            .iter()
            .skip(1)
            .map(|line| line.0.lock.lock())
            .collect();
        let mut entries = Vec::new();
        self.for_each(guard, |node| entries.push(node));
        let least = lines.len().clamp(2, SPREAD);
        let new = Array::new(
            entries
                .len()
                .div_ceil(RESIZED_LOAD)
                .next_power_of_two()
                .max(least),
        );
        for node in entries {
            // SAFETY: the new array is not shared yet, and takes over the old one's counts.
            unsafe { new.bucket(node.hash()).put(node, node.hash(), guard) };
        }
        let replaced = self.array.load(Acquire);
        self.array.store(Box::into_raw(new), Release);
        if !replaced.is_null() {
            // SAFETY: just replaced, under all its locks.
            unsafe { retire_box(replaced, guard) }
        }
    }
}

impl<T> Set<T> for Table<T> {
    type Link = ();

    fn new() -> Self {
        Self {
            array: AtomicPtr::new(ptr::null_mut()),
            inline: Bucket::new(),
        }
    }

    fn shared() -> Self {
        Self {
            array: AtomicPtr::new(Box::into_raw(Array::new(SPREAD))),
            inline: Bucket::new(),
        }
    }

    #[inline]
    fn find<'g, Q>(&'g self, key: &Q, hash: u64, guard: &'g Guard) -> Option<Member<'g, T, Self>>
    where
        T: Entry<Key: Borrow<Q>>,
        Q: Ord + ?Sized,
    {
        self.bucket(self.array(guard), hash)
            .find(hash, guard, |entry| entry.key().borrow() == key)
    }

    fn insert<'g>(
        &'g self,
        key: T::Key,
        hash: u64,
        make: impl FnOnce(T::Key) -> T,
        guard: &'g Guard,
    ) -> Insertion<Member<'g, T, Self>>
    where
        T: Entry,
    {
        if let Some(present) = self.find(&key, hash, guard) {
            return Insertion::Present(present);
        }
        let (array, lock) = loop {
            let (array, lock) = self.lock(hash, guard);
            if array.is_some() || self.inline.len(guard) < SLOTS {
                break (array, lock);
            }
            drop(lock);
            self.resize(None, guard);
        };
        let bucket = self.bucket(array, hash);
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
        if let Some(crowded) = array.filter(|_| overflowed)
            && crowded.estimate_len(hash, guard) > crowded.0.len() * GROWING_LOAD
        {
            self.resize(array, guard);
        }
        Insertion::New(node)
    }

    fn unlink(&self, node: Member<'_, T, Self>, guard: &Guard)
    where
        T: Entry,
    {
        let hash = node.hash();
        let (array, lock) = self.lock(hash, guard);
        // SAFETY: the bucket is locked and current.
        if !unsafe { self.bucket(array, hash).take(node, hash, guard) } {
            return;
        }
        drop(lock);
        // SAFETY: just taken out, under the lock.
        unsafe { node.retire(guard) }
        // Sampling reads other threads' cache lines, so only one removal in 64 does it.
        if let Some(sparse) = array.filter(|array| array.0.len() > SPREAD)
            && (hash >> 48).is_multiple_of(64)
            && sparse.estimate_len(hash, guard) * SHRINKING_SPACE < sparse.0.len()
        {
            self.resize(array, guard);
        }
    }

    #[inline]
    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(Member<'g, T, Self>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        T: Entry,
    {
        match self.array(guard) {
            None => self.inline.try_for_each(guard, &mut visit),
            Some(array) => array
                .0
                .iter()
                .try_for_each(|line| line.0.try_for_each(guard, &mut visit)),
        }
    }

    unsafe fn clear(&self) {
        let array = take_unshared(&self.array);
        // SAFETY: the caller excludes other threads. The array is a box that the table owns, and
        // once there is one, the inline bucket's pointers are stale copies.
        unsafe {
            if array.is_null() {
                self.inline.dismantle(true);
            } else {
                self.inline.forget_entries();
                Box::from_raw(array)
                    .0
                    .iter()
                    .for_each(|line| line.0.dismantle(true));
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

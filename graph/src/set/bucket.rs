//! One cache line of a [`Table`](super::Table): a lock, a few slots and an overflow link.
//!
//! Entries never move between slots, so a reader without the lock misses none that stays. A slot's
//! tag is set before its pointer and cleared after it, so the pointer alone decides membership.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::{array, iter, ptr};

use super::Node;
use crate::reclaim::{Guard, Ref, retire_box};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::sync::atomic::{AtomicPtr, AtomicU64};
use crate::sync::{Mutex, take_unshared};
use crate::tuning::BUCKET_SLOTS;

const LOW_BITS: u64 = u64::from_le_bytes([0x01; 8]);
/// The top bit of each slot's tag, set while the slot is in use.
const IN_USE: u64 = u64::from_le_bytes([0x80; 8]) >> (8 * (8 - BUCKET_SLOTS));

pub(super) type Slotted<'g, T> = Ref<'g, Node<T, ()>>;

/// The lock of a chain's first bucket guards writes to the whole chain.
#[repr(C)]
pub(super) struct Bucket<T> {
    pub(super) lock: Mutex<()>,
    /// A byte a slot: zero, or seven bits of the entry's hash under the in-use bit.
    tags: AtomicU64,
    overflow: AtomicPtr<Bucket<T>>,
    slots: [AtomicPtr<Node<T, ()>>; BUCKET_SLOTS],
}

fn tag(hash: u32) -> u64 {
    u64::from(hash >> 25) | 0x80
}

/// The slots whose top bit is set in `bits`.
fn slots_in(mut bits: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let slot = (bits != 0).then(|| bits.trailing_zeros() as usize / 8)?;
        bits &= bits - 1;
        Some(slot)
    })
}

impl<T> Bucket<T> {
    pub(super) fn new() -> Self {
        Self {
            lock: Mutex::new(()),
            tags: AtomicU64::new(0),
            overflow: AtomicPtr::new(ptr::null_mut()),
            slots: array::from_fn(|_| AtomicPtr::new(ptr::null_mut())),
        }
    }

    fn next<'g>(&'g self, _: &'g Guard) -> Option<&'g Self> {
        // SAFETY: an overflow bucket is retired only after it is unlinked, or with its table.
        unsafe { self.overflow.load(Acquire).as_ref() }
    }

    fn slot<'g>(&'g self, slot: usize, _: &'g Guard) -> Option<Slotted<'g, T>> {
        // SAFETY: this bucket was current at some moment since the pin, so what it holds was in the
        // set at such a moment, and is retired no earlier.
        unsafe { Ref::from_raw(self.slots[slot].load(Acquire)) }
    }

    /// The slots that may hold an entry of this hash.
    fn candidates(&self, hash: u32) -> impl Iterator<Item = usize> {
        let difference = self.tags.load(Acquire) ^ (tag(hash) * LOW_BITS);
        slots_in(difference.wrapping_sub(LOW_BITS) & !difference & IN_USE)
    }

    /// The entry of this hash in the chain for which `matches` holds.
    #[inline]
    pub(super) fn find<'g>(
        &'g self,
        hash: u32,
        guard: &'g Guard,
        matches: impl Fn(&T) -> bool,
    ) -> Option<Slotted<'g, T>> {
        let mut bucket = self;
        loop {
            for slot in bucket.candidates(hash) {
                if let Some(node) = bucket.slot(slot, guard)
                    && matches(&node)
                {
                    return Some(node);
                }
            }
            bucket = bucket.next(guard)?;
        }
    }

    #[inline]
    pub(super) fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        visit: &mut impl FnMut(Slotted<'g, T>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let mut current = Some(self);
        while let Some(bucket) = current {
            for slot in slots_in(bucket.tags.load(Acquire) & IN_USE) {
                if let Some(node) = bucket.slot(slot, guard) {
                    visit(node)?;
                }
            }
            current = bucket.next(guard);
        }
        ControlFlow::Continue(())
    }

    /// The number of entries in the chain.
    pub(super) fn len(&self, guard: &Guard) -> usize {
        iter::successors(Some(self), |bucket| bucket.next(guard))
            .map(|bucket| (bucket.tags.load(Relaxed) & IN_USE).count_ones() as usize)
            .sum()
    }

    /// Adds `node` to the chain, and tells whether that took a new bucket.
    ///
    /// # Safety
    /// The caller excludes other writers, and the table holds a count of `node`.
    pub(super) unsafe fn put(&self, node: Slotted<'_, T>, hash: u32, guard: &Guard) -> bool {
        let (mut bucket, mut extended) = (self, false);
        loop {
            let tags = bucket.tags.load(Relaxed);
            if let Some(slot) = slots_in(!tags & IN_USE).next() {
                bucket.tags.store(tags | tag(hash) << (8 * slot), Release);
                bucket.slots[slot].store(node.as_ptr(), Release);
                return extended;
            }
            if let Some(next) = bucket.next(guard) {
                bucket = next;
            } else {
                bucket
                    .overflow
                    .store(Box::into_raw(Box::new(Self::new())), Release);
                extended = true;
            }
        }
    }

    /// Takes `node` out of the chain, and tells whether it was there.
    ///
    /// # Safety
    /// The caller excludes other writers, and the chain is in the current table.
    pub(super) unsafe fn take(&self, node: Slotted<'_, T>, hash: u32, guard: &Guard) -> bool
    where
        T: 'static,
    {
        let (mut previous, mut bucket) = (None::<&Self>, self);
        let slot = loop {
            let holds_node = |&slot: &usize| bucket.slot(slot, guard) == Some(node);
            if let Some(slot) = bucket.candidates(hash).find(holds_node) {
                break slot;
            }
            let Some(next) = bucket.next(guard) else {
                return false;
            };
            (previous, bucket) = (Some(bucket), next);
        };
        let tags = bucket.tags.load(Relaxed) & !(0xff << (8 * slot));
        bucket.slots[slot].store(ptr::null_mut(), Release);
        bucket.tags.store(tags, Release);
        if let (0, Some(previous)) = (tags, previous) {
            let emptied = previous.overflow.load(Relaxed);
            previous
                .overflow
                .store(bucket.overflow.load(Relaxed), Release);
            // SAFETY: just unlinked, and the caller excludes other writers.
            unsafe { retire_box(emptied, guard) }
        }
        true
    }

    /// Frees the chain's overflow buckets and, if it `owns_entries`, releases those.
    ///
    /// # Safety
    /// No other thread can reach the chain, and nothing borrowed from it is used again.
    pub(super) unsafe fn dismantle(&self, owns_entries: bool) {
        let release = |bucket: &Self| {
            for slot in bucket.slots.iter().filter(|_| owns_entries) {
                let node = take_unshared(slot);
                if !node.is_null() {
                    // SAFETY: the table holds a count of each of its entries.
                    drop(unsafe { Arc::from_raw(node) });
                }
            }
            take_unshared(&bucket.overflow)
        };
        let mut next = release(self);
        while !next.is_null() {
            // SAFETY: a linked overflow bucket is a box that its chain owns.
            next = release(&*unsafe { Box::from_raw(next) });
        }
    }
}

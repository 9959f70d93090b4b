//! Edges as the slots of a lock-free hash table, the first few inside the vertex itself.
//!
//! An edge is two words: no allocation of its own, and no pointer. So adding one writes nothing of
//! its target's, a dead one keeps nothing allocated, and a vertex's edges are freed in one step.
//!
//! A slot is claimed for one target and serves it for as long as its array lasts. To rebuild, any
//! thread freezes every slot, copies the live edges whose targets are present, and swaps the copy
//! in. Nothing changes between the freeze and the swap, so a reader of a frozen array sees the set
//! as it was at a moment during that reader's call. A writer that meets a frozen slot rebuilds too.
#![allow(unsafe_code)]

use std::ops::ControlFlow;
use std::sync::atomic::AtomicUsize;
use std::{array, ptr};

use smallvec::SmallVec;

use super::slot::{Slot, UNCLAIMED, Word};
use super::{Directory, EdgeSet, Incarnation, Name, Sighting, Target};
use crate::reclaim::{Guard, Ref, retire_box};
use crate::sync::atomic::AtomicPtr;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, SeqCst};
use crate::sync::take_unshared;
use crate::tuning::{CROWDED_QUARTERS, INLINE_EDGES, SLOTS_PER_TWO_EDGES, SPARSE_SLOTS_PER_EDGE};

struct Array {
    slots: Box<[Slot]>,
    /// Tells when the array is crowded, and orders nothing.
    claimed: AtomicUsize,
}

impl Array {
    /// An array of `edges` that, with `expected` more, takes nearly as many claims again.
    fn holding(edges: &[(u64, u64)], expected: usize) -> Self {
        let mut slots = SmallVec::<[_; 32]>::from_elem(
            (UNCLAIMED, 0),
            (edges.len() + expected + 2) * SLOTS_PER_TWO_EDGES / 2,
        );
        for &(target, word) in edges {
            let mut places = probe(home(target, slots.len()), slots.len());
            let free = places.find(|&place| slots[place].0 == UNCLAIMED);
            slots[free.expect("there are more slots than edges")] = (target, word);
        }
        Self {
            slots: slots.iter().copied().map(Slot::new).collect(),
            claimed: AtomicUsize::new(edges.len()),
        }
    }

    fn is_crowded(&self) -> bool {
        self.claimed.load(Relaxed) * 4 >= self.slots.len() * CROWDED_QUARTERS
    }
}

/// Fibonacci hashing, which spreads consecutive incarnations evenly.
fn home(target: u64, slots: usize) -> usize {
    ((u128::from(target.wrapping_mul(0x9e37_79b9_7f4a_7c15)) * slots as u128) >> 64) as usize
}

fn probe(first: usize, slots: usize) -> impl Iterator<Item = usize> {
    (first..first + slots).map(move |place| if place < slots { place } else { place - slots })
}

/// The slots that were current when they were looked up: an array's, or the inline ones.
#[derive(Clone, Copy)]
struct View<'g> {
    array: Option<&'g Array>,
    slots: &'g [Slot],
}

impl<'g> View<'g> {
    fn probe(self, target: Incarnation) -> impl Iterator<Item = &'g Slot> {
        let first = self.array.map_or(0, |_| home(target.0, self.slots.len()));
        probe(first, self.slots.len()).map(move |place| &self.slots[place])
    }

    /// The slot that serves `target`, claimed if need be, unless there is no room.
    fn claim(self, target: Incarnation) -> Option<&'g Slot> {
        for slot in self.probe(target) {
            let mut owner = slot.target.load(Acquire);
            if owner == UNCLAIMED {
                if self.array.is_some_and(Array::is_crowded) {
                    return None;
                }
                match slot
                    .target
                    .compare_exchange(UNCLAIMED, target.0, AcqRel, Acquire)
                {
                    Ok(_) => {
                        self.array.map(|array| array.claimed.fetch_add(1, Relaxed));
                        return Some(slot);
                    }
                    Err(winner) => owner = winner,
                }
            }
            if owner == target.0 {
                return Some(slot);
            }
        }
        None
    }

    fn sight(self, slot: &'g Slot, word: Word, target: Incarnation) -> Sighting<Place<'g>> {
        Sighting {
            target,
            live: word.has(Word::LIVE),
            place: Place {
                array: self.array,
                slot,
                word,
            },
        }
    }
}

#[derive(Clone, Copy)]
pub struct Place<'g> {
    array: Option<&'g Array>,
    slot: &'g Slot,
    word: Word,
}

#[repr(C)]
pub struct EdgeTable {
    /// Null until the inline slots are outgrown. The table never goes back to them.
    array: AtomicPtr<Array>,
    inline: [Slot; INLINE_EDGES],
}

fn address(array: Option<&Array>) -> *mut Array {
    array.map_or(ptr::null_mut(), |array| ptr::from_ref(array).cast_mut())
}

impl EdgeTable {
    fn view_of<'g>(&'g self, array: Option<&'g Array>) -> View<'g> {
        View {
            array,
            slots: array.map_or(&self.inline, |array| &array.slots),
        }
    }

    #[inline]
    fn view<'g>(&'g self, _: &'g Guard) -> View<'g> {
        // SAFETY: an array is retired only after it is replaced.
        self.view_of(unsafe { self.array.load(Acquire).as_ref() })
    }

    fn is_current(&self, array: Option<&Array>) -> bool {
        self.array.load(SeqCst) == address(array)
    }

    /// Sees to it that `old` has been replaced. Pending edges end, so their adders start again.
    #[cold]
    fn rebuild<'g, N: 'g>(&self, old: View<'_>, directory: impl Directory<'g, N>, guard: &Guard) {
        if !self.is_current(old.array) {
            return;
        }
        // Room for the adders in flight keeps them from crowding each other out for ever.
        let (mut kept, mut in_flight) = (SmallVec::<[_; 16]>::new(), 0);
        for slot in old.slots {
            let word = Word(slot.word.fetch_or(Word::FROZEN, SeqCst));
            let target = slot.target.load(Acquire);
            if !word.has(Word::LIVE) {
                let just_claimed = target != UNCLAIMED && word.with_state(0) == Word(0);
                in_flight += usize::from(just_claimed || word.has(Word::PENDING));
            } else if !directory.is_gone(word.name(Incarnation(target))) {
                kept.push((target, word.with_state(Word::LIVE).0 & !Word::COUNT));
            }
        }
        let new = Box::into_raw(Box::new(Array::holding(&kept, in_flight)));
        match self
            .array
            .compare_exchange(address(old.array), new, SeqCst, SeqCst)
        {
            Ok(replaced) if replaced.is_null() => {}
            // SAFETY: this thread alone replaced it.
            Ok(replaced) => unsafe { retire_box(replaced, guard) },
            // SAFETY: the box was never shared.
            Err(_) => drop(unsafe { Box::from_raw(new) }),
        }
    }
}

impl<N> EdgeSet<N> for EdgeTable {
    type Place<'g>
        = Place<'g>
    where
        N: 'g;

    /// The array's address, and the sum of its slots' ages.
    type Version = (usize, u64);

    #[inline]
    fn new() -> Self {
        Self {
            array: AtomicPtr::new(ptr::null_mut()),
            inline: array::from_fn(|_| Slot::new((UNCLAIMED, 0))),
        }
    }

    fn version(&self, guard: &Guard) -> Self::Version {
        let view = self.view(guard);
        let ages = view.slots.iter().map(|slot| slot.word().age());
        (address(view.array).addr(), ages.sum())
    }

    #[inline]
    fn size_hint(&self, guard: &Guard) -> usize {
        match self.view(guard).array {
            Some(array) => array.claimed.load(Relaxed),
            None => (self.inline.iter())
                .filter(|slot| slot.word().has(Word::LIVE))
                .count(),
        }
    }

    #[inline]
    fn find<'g>(&'g self, target: &N, guard: &'g Guard) -> Option<Sighting<Place<'g>>>
    where
        N: Target,
    {
        let (view, target) = (self.view(guard), target.incarnation());
        let owners = view
            .probe(target)
            .map(|slot| (slot, slot.target.load(Acquire)));
        let (slot, _) = owners
            .take_while(|&(_, owner)| owner != UNCLAIMED)
            .find(|&(_, owner)| owner == target.0)?;
        let word = slot.word();
        word.has(Word::PENDING | Word::LIVE)
            .then(|| view.sight(slot, word, target))
    }

    #[inline]
    fn publish<'g>(
        &'g self,
        target: Ref<'_, N>,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> Sighting<Place<'g>>
    where
        N: Target,
    {
        let incarnation = target.incarnation();
        loop {
            let view = self.view(guard);
            if let Some(slot) = view.claim(incarnation) {
                let word = slot.word();
                if word.has(Word::LIVE) || word.has(Word::PENDING) && !word.has(Word::FROZEN) {
                    return view.sight(slot, word, incarnation);
                }
                if let Some(pending) = word.next_edge(target.key_hash()) {
                    if slot.replace(word, pending) {
                        return view.sight(slot, pending, incarnation);
                    }
                    continue;
                }
            }
            self.rebuild(view, directory, guard);
        }
    }

    #[inline]
    fn admit<'g>(&'g self, edge: Sighting<Place<'g>>, _: &'g Guard) -> bool
    where
        N: Target,
    {
        let Place { slot, word, .. } = edge.place;
        slot.replace(word, word.with_state(Word::LIVE))
    }

    #[inline]
    fn end<'g>(
        &'g self,
        edge: Sighting<Place<'g>>,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> bool
    where
        N: Target,
    {
        let Place { array, slot, word } = edge.place;
        let ended = slot.replace(word, word.with_state(0));
        if !ended && slot.word().has(Word::FROZEN) {
            self.rebuild(self.view_of(array), directory, guard);
        }
        ended
    }

    fn is_unchanged<'g>(&'g self, edge: Sighting<Place<'g>>) -> bool
    where
        N: Target,
    {
        let Place { array, slot, word } = edge.place;
        let now = slot.word();
        // Once its array is replaced, a frozen slot no longer follows its edge.
        now.0 | Word::FROZEN == word.0 | Word::FROZEN
            && (!now.has(Word::FROZEN) || self.is_current(array))
    }

    #[inline]
    fn target<'g>(edge: Sighting<Place<'g>>, directory: impl Directory<'g, N>) -> Option<Ref<'g, N>>
    where
        N: Target,
    {
        directory.find(edge.place.word.name(edge.target))
    }

    #[inline]
    fn target_name<'g>(edge: Sighting<Place<'g>>) -> Name
    where
        N: Target,
        Self: 'g,
    {
        edge.place.word.name(edge.target)
    }

    #[inline]
    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(Sighting<Place<'g>>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        N: Target,
    {
        let view = self.view(guard);
        for slot in view.slots {
            let word = slot.word();
            if word.has(Word::PENDING | Word::LIVE) {
                visit(view.sight(slot, word, Incarnation(slot.target.load(Acquire))))?;
            }
        }
        ControlFlow::Continue(())
    }

    #[inline]
    fn tidy<'g>(
        &'g self,
        seen: usize,
        dead: usize,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) where
        N: Target,
    {
        let view = self.view(guard);
        if view.slots.len() > SPARSE_SLOTS_PER_EDGE * (seen - dead + 2) {
            self.rebuild(view, directory, guard);
        }
    }

    fn release_targets(&self, _: &Guard) {}

    unsafe fn release_targets_now(&self) {}
}

impl Drop for EdgeTable {
    fn drop(&mut self) {
        let array = take_unshared(&self.array);
        if !array.is_null() {
            // SAFETY: the table owns its current array, and the borrow is exclusive.
            drop(unsafe { Box::from_raw(array) });
        }
    }
}

//! Edges as the entries of a list.
//!
//! An edge owns a count of its target. A removed vertex lets go of its targets at once, so dead
//! edges keep no chain or ring of vertices allocated, and no drop recurses.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use smallvec::SmallVec;

use super::{Directory, EdgeSet, Incarnation, Name, Sighting, Target};
use crate::reclaim::{Guard, Ref};
use crate::set::{Entry, Insertion, Member, Set};
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sync::atomic::{AtomicU8, AtomicU64};
use crate::tuning::PURGE_SLACK;

/// An edge's state only rises, so two equal readings prove that it held in between.
const PENDING: u8 = 0;
const LIVE: u8 = 1;
const ENDED: u8 = 2;

/// Lists go by order alone.
const NO_HASH: u32 = 0;

#[repr(C)]
pub struct LinkedEdge<N> {
    /// The target's, copied so that a walk of the list need not follow `target`.
    incarnation: Incarnation,
    target: Arc<N>,
    state: AtomicU8,
}

impl<N: Target> Entry for LinkedEdge<N> {
    type Key = Incarnation;

    fn key(&self) -> &Incarnation {
        &self.incarnation
    }

    fn hash(&self) -> u32 {
        NO_HASH
    }
}

impl<N> LinkedEdge<N> {
    fn sight<P>(&self, place: P) -> Option<Sighting<P>> {
        let state = self.state.load(SeqCst);
        (state != ENDED).then_some(Sighting {
            target: self.incarnation,
            live: state == LIVE,
            place,
        })
    }

    fn advance(&self, from: u8, to: u8) -> bool {
        self.state
            .compare_exchange(from, to, SeqCst, SeqCst)
            .is_ok()
    }
}

fn state_of<P>(edge: &Sighting<P>) -> u8 {
    if edge.live { LIVE } else { PENDING }
}

pub struct LinkedEdges<S> {
    list: S,
    /// Additions left until the next purge. Only a hint, so racing updates may be lost.
    purge_countdown: AtomicUsize,
    /// Raised before a live edge ends or is purged, as it then leaves no trace in the list.
    removals: AtomicU64,
}

impl<S> LinkedEdges<S> {
    /// Unlinks the edges whose targets fail `keep`. It is due again when the list has doubled, so
    /// dead edges stay in proportion to the most live ones that the list has had.
    fn purge<N: Target>(&self, guard: &Guard, keep: impl Fn(&N) -> bool)
    where
        S: Set<LinkedEdge<N>>,
    {
        let (mut kept, mut doomed) = (0, SmallVec::<[_; 8]>::new());
        self.list.for_each(guard, |edge| {
            if keep(&edge.target) {
                kept += 1;
            } else {
                doomed.push(edge);
            }
        });
        self.purge_countdown.store(kept + PURGE_SLACK, Relaxed);
        if !doomed.is_empty() {
            self.removals.fetch_add(1, Release);
            self.list.unlink_all(&doomed, guard);
        }
    }
}

impl<N, S: Set<LinkedEdge<N>>> EdgeSet<N> for LinkedEdges<S> {
    type Place<'g>
        = Member<'g, LinkedEdge<N>, S>
    where
        Self: 'g,
        N: 'g;

    /// The addresses of the live edges, between two readings of the count of removals.
    type Version = (u64, Vec<usize>, u64);

    fn new() -> Self {
        Self {
            list: S::new(),
            purge_countdown: AtomicUsize::new(PURGE_SLACK),
            removals: AtomicU64::new(0),
        }
    }

    fn version(&self, guard: &Guard) -> Self::Version
    where
        N: Target,
    {
        let (before, mut live) = (self.removals.load(Acquire), Vec::new());
        self.list.for_each(guard, |edge| {
            if edge.state.load(SeqCst) == LIVE {
                live.push(edge.as_ptr().addr());
            }
        });
        (before, live, self.removals.load(Acquire))
    }

    fn size_hint(&self, guard: &Guard) -> usize
    where
        N: Target,
    {
        let mut size = 0;
        self.list.for_each(guard, |_| size += 1);
        size
    }

    fn find<'g>(&'g self, target: &N, guard: &'g Guard) -> Option<Sighting<Self::Place<'g>>>
    where
        N: Target,
    {
        self.list
            .find(&target.incarnation(), NO_HASH, guard)
            .and_then(|edge| edge.sight(edge))
    }

    fn publish<'g>(
        &'g self,
        target: Ref<'_, N>,
        _: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> Sighting<Self::Place<'g>>
    where
        N: Target,
    {
        let pending = |incarnation| LinkedEdge {
            incarnation,
            target: target.to_arc(),
            state: AtomicU8::new(PENDING),
        };
        loop {
            let (Insertion::New(edge) | Insertion::Present(edge)) =
                self.list
                    .insert(target.incarnation(), NO_HASH, pending, guard);
            match edge.sight(edge) {
                Some(sighting) => return sighting,
                None => self.list.unlink(edge, guard),
            }
        }
    }

    fn admit<'g>(&'g self, edge: Sighting<Self::Place<'g>>, guard: &'g Guard) -> bool
    where
        N: Target,
    {
        let admitted = edge.place.advance(PENDING, LIVE);
        match self.purge_countdown.load(Relaxed) {
            0 => self.purge(guard, N::is_present),
            left => self.purge_countdown.store(left - 1, Relaxed),
        }
        admitted
    }

    fn end<'g>(
        &'g self,
        edge: Sighting<Self::Place<'g>>,
        _: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> bool
    where
        N: Target,
    {
        if edge.live {
            self.removals.fetch_add(1, Release);
        }
        let ended = edge.place.advance(state_of(&edge), ENDED);
        if ended {
            self.list.unlink(edge.place, guard);
        }
        ended
    }

    fn is_unchanged<'g>(&'g self, edge: Sighting<Self::Place<'g>>) -> bool
    where
        N: Target,
    {
        edge.place.state.load(SeqCst) == state_of(&edge)
    }

    fn target<'g>(edge: Sighting<Self::Place<'g>>, _: impl Directory<'g, N>) -> Option<Ref<'g, N>>
    where
        N: Target,
        Self: 'g,
    {
        Some(Ref::new(&edge.place.get().target)).filter(|target| target.is_present())
    }

    fn target_name<'g>(edge: Sighting<Self::Place<'g>>) -> Name
    where
        N: Target,
        Self: 'g,
    {
        edge.place.target.name()
    }

    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        mut visit: impl FnMut(Sighting<Self::Place<'g>>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        N: Target,
    {
        self.list.try_for_each(guard, |edge| {
            edge.sight(edge)
                .map_or(ControlFlow::Continue(()), &mut visit)
        })
    }

    fn tidy<'g>(&'g self, _: usize, dead: usize, _: impl Directory<'g, N>, guard: &'g Guard)
    where
        N: Target,
    {
        if dead > 0 {
            self.purge(guard, N::is_present);
        }
    }

    fn release_targets(&self, guard: &Guard)
    where
        N: Target,
    {
        self.purge(guard, |_: &N| false);
    }

    #[allow(unsafe_code)]
    unsafe fn release_targets_now(&self) {
        // SAFETY: the caller's promise is the same.
        unsafe { self.list.clear() }
    }
}

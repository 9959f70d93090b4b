//! The edges that leave one vertex.
//!
//! An edge names one incarnation of its target. It is published as pending, may go live, and ends;
//! adding it again makes another edge. Once its target is removed it is dead, whatever its state,
//! and its set may drop it at any time.
//!
//! An edge's state is `SeqCst`, like a vertex's `removed` flag: an operation reads one and then the
//! other, and all threads must agree on the order in which they changed.

mod linked;
mod slot;
mod table;
#[cfg(all(test, not(any(sgt_loom, sgt_shuttle))))]
mod tests;

use std::ops::ControlFlow;

use smallvec::{Array, SmallVec};

pub(crate) use self::linked::{LinkedEdge, LinkedEdges};
pub(crate) use self::table::EdgeTable;
use crate::reclaim::{Guard, Ref};

/// Tells a vertex from every other that its graph ever had, those of the same key included.
/// Never zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Incarnation(pub(crate) u64);

/// What a [`Directory`] needs to find a vertex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    pub(crate) incarnation: Incarnation,
    pub(crate) hash: u32,
}

/// What an edge set knows of a vertex.
pub trait Target: Send + Sync + 'static {
    fn incarnation(&self) -> Incarnation;

    /// The hash that the vertex set holds it under.
    fn key_hash(&self) -> u32;

    fn is_present(&self) -> bool;

    fn name(&self) -> Name {
        Name {
            incarnation: self.incarnation(),
            hash: self.key_hash(),
        }
    }
}

/// Finds vertices by name.
pub trait Directory<'g, N: 'g>: Copy {
    /// The vertex, if it is present.
    fn find(self, name: Name) -> Option<Ref<'g, N>>;

    /// True only if the vertex has been removed.
    fn is_gone(self, name: Name) -> bool {
        self.find(name).is_none()
    }
}

/// An edge that has not ended, as it was when it was read.
#[derive(Clone, Copy)]
pub struct Sighting<P> {
    pub(crate) target: Incarnation,
    /// In the graph, and not just announced to cycle checks.
    pub(crate) live: bool,
    place: P,
}

/// A linearizable set of edges to vertices `N`, at most one to each.
#[allow(unsafe_code)]
pub trait EdgeSet<N>: Send + Sync {
    /// Where a sighted edge is.
    type Place<'g>: Copy
    where
        Self: 'g,
        N: 'g;

    /// See [`EdgeSet::version`].
    type Version: Eq;

    fn new() -> Self;

    /// Two versions read under one pin are equal only if the set had the same live edges all the
    /// time between them.
    fn version(&self, guard: &Guard) -> Self::Version
    where
        N: Target;

    /// About how many edges a visit would read.
    fn size_hint(&self, guard: &Guard) -> usize
    where
        N: Target;

    fn find<'g>(&'g self, target: &N, guard: &'g Guard) -> Option<Sighting<Self::Place<'g>>>
    where
        N: Target;

    /// The edge to `target`, published as pending if there was none.
    fn publish<'g>(
        &'g self,
        target: Ref<'_, N>,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> Sighting<Self::Place<'g>>
    where
        N: Target;

    /// Makes a pending edge live. False if it may have changed since it was sighted.
    fn admit<'g>(&'g self, edge: Sighting<Self::Place<'g>>, guard: &'g Guard) -> bool
    where
        N: Target;

    /// Ends an edge. False if it may have changed since it was sighted.
    fn end<'g>(
        &'g self,
        edge: Sighting<Self::Place<'g>>,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) -> bool
    where
        N: Target;

    /// True only if the edge has been as it was sighted ever since.
    fn is_unchanged<'g>(&'g self, edge: Sighting<Self::Place<'g>>) -> bool
    where
        N: Target;

    /// The edge's target, unless it has been removed.
    fn target<'g>(
        edge: Sighting<Self::Place<'g>>,
        directory: impl Directory<'g, N>,
    ) -> Option<Ref<'g, N>>
    where
        N: Target,
        Self: 'g;

    /// Visits every edge that is there throughout the call, and perhaps those that come or go.
    /// `visit` may run under the set's locks, so it must use no edge set.
    fn try_for_each<'g, B>(
        &'g self,
        guard: &'g Guard,
        visit: impl FnMut(Sighting<Self::Place<'g>>) -> ControlFlow<B>,
    ) -> ControlFlow<B>
    where
        N: Target;

    /// The name of a sighted edge's target.
    fn target_name<'g>(edge: Sighting<Self::Place<'g>>) -> Name
    where
        N: Target,
        Self: 'g;

    /// Adds the target of each edge that a visit meets to `names`.
    #[inline]
    fn name_targets(&self, names: &mut SmallVec<impl Array<Item = Name>>, guard: &Guard)
    where
        N: Target,
    {
        let _ = self.try_for_each(guard, |edge| {
            names.push(Self::target_name(edge));
            ControlFlow::<()>::Continue(())
        });
    }

    /// Takes the counts of a whole visit, and drops dead edges if they slow visits down.
    fn tidy<'g>(
        &'g self,
        seen: usize,
        dead: usize,
        directory: impl Directory<'g, N>,
        guard: &'g Guard,
    ) where
        N: Target;

    /// Lets go of every target, as this set's own vertex has been removed.
    fn release_targets(&self, guard: &Guard)
    where
        N: Target;

    /// Lets go of every target at once.
    ///
    /// # Safety
    /// Neither the set nor a sighting of it is used again, by any thread, but to drop it.
    unsafe fn release_targets_now(&self);
}

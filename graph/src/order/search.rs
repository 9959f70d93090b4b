//! The two-way search for an edge that is out of order.
//!
//! It goes forward from the edge's target, lowest label first, and backward from its source, highest
//! first, always on the side that will then have read less. If the halves meet, there is a way
//! back. If they pass each other, there is none, and the vertices that they expanded move into the
//! gap between them: those behind the source below, and those ahead of the target above.

use std::cell::Cell;
use std::ops::ControlFlow::{self, Break, Continue};

use smallvec::SmallVec;

use super::Direction::{self, Backward, Forward};
use super::frontier::{Frontier, Met};
use super::latches::{GaveWay, Latches};
use super::spacing::{Depth, Gap};
use crate::edge_set::{Directory, EdgeSet};
use crate::reclaim::Guard;
use crate::vertex::{Edge, Ends, VertexNode, VertexRef};
use crate::visited::{SMALL, Visited};
use crate::{Key, Variant, neighbours};

pub(crate) enum Outcome<'g, K: Key, V: Variant> {
    /// The edge is in order, and stays so until the latches are released.
    InOrder,
    /// The vertices of what seemed a path from the edge's target to its source.
    WayBack(SmallVec<[VertexRef<'g, K, V>; SMALL]>),
    /// Another call was in the way, or removed something that the search had read.
    Disturbed,
}

/// Why a search ends with nothing moved.
enum Stop {
    /// An edge joins the two halves, at these vertices.
    Joined {
        forward: Met,
        backward: Met,
    },
    /// There is too little room within the horizons.
    Crowded,
    Disturbed,
}

impl From<GaveWay> for Stop {
    fn from(_: GaveWay) -> Self {
        Self::Disturbed
    }
}

struct Entry<'g, K: Key, V: Variant> {
    vertex: VertexRef<'g, K, V>,
    direction: Direction,
    /// Exact once the vertex is latched. Until then it may have moved deeper.
    depth: Depth,
    is_latched: bool,
    parent: Option<Met>,
}

struct Search<'a, 'g, K: Key, V: Variant, D> {
    entries: SmallVec<[Entry<'g, K, V>; SMALL]>,
    places: Visited<Met>,
    frontiers: [Frontier; 2],
    /// In the order of their depths.
    expanded: [SmallVec<[Met; SMALL]>; 2],
    latches: &'a mut Latches<'g>,
    directory: D,
    guard: &'g Guard,
}

/// Puts an edge between two different vertices in order, unless there is a way back. The caller holds
/// no latch, and releases those that this takes. Every vertex's predecessors must be indexed.
pub(crate) fn reorder<'g, K: Key, V: Variant>(
    ends: Ends<'g, K, V>,
    latches: &mut Latches<'g>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Outcome<'g, K, V> {
    let (source, target) = ends;
    if latches.take(&source.get().position, Backward).is_break()
        || latches.take(&target.get().position, Forward).is_break()
    {
        return Outcome::Disturbed;
    }
    // No path back leaves the labels between the ends, so only a lack of room leads further.
    let mut horizons = [
        source.position.label().depth(Forward),
        target.position.label().depth(Backward),
    ];
    loop {
        let mut search = Search::new(ends, horizons, latches, directory, guard);
        match search.run() {
            Continue(gap) => {
                search.move_into(gap);
                return Outcome::InOrder;
            }
            Break(Stop::Joined { forward, backward }) => {
                return Outcome::WayBack(search.way_back(forward, backward));
            }
            Break(Stop::Disturbed) => return Outcome::Disturbed,
            Break(Stop::Crowded) => horizons = [Depth::OPEN; 2],
        }
        drop(search);
        latches.keep_first(2);
    }
}

impl<'a, 'g, K: Key, V: Variant, D: Directory<'g, VertexNode<K, V>>> Search<'a, 'g, K, V, D> {
    #[inline]
    fn new(
        (source, target): Ends<'g, K, V>,
        horizons: [Depth; 2],
        latches: &'a mut Latches<'g>,
        directory: D,
        guard: &'g Guard,
    ) -> Self {
        let (mut entries, mut places) = (SmallVec::new(), Visited::default());
        let mut start = |vertex: VertexRef<'g, K, V>, direction: Direction| {
            let (depth, place) = (vertex.position.label().depth(direction), entries.len());
            places.insert(vertex.incarnation, place);
            entries.push(Entry {
                vertex,
                direction,
                depth,
                is_latched: true,
                parent: None,
            });
            Frontier::new((depth, place), horizons[direction as usize])
        };
        let frontiers = [start(target, Forward), start(source, Backward)];
        Self {
            entries,
            places,
            frontiers,
            expanded: Default::default(),
            latches,
            directory,
            guard,
        }
    }

    fn run(&mut self) -> ControlFlow<Stop, Gap> {
        loop {
            let [forward, backward] = &self.frontiers;
            let gap = Gap::between(forward.limit(), backward.limit());
            if gap.holds(self.expanded[0].len() + self.expanded[1].len()) {
                return Continue(gap);
            }
            if forward.is_at_horizon() || backward.is_at_horizon() {
                return Break(Stop::Crowded);
            }
            let (work, place) = (self.next(Forward).into_iter())
                .chain(self.next(Backward))
                .min()
                .expect("the gap between two exhausted halves holds any number");
            self.expand(place, work)?;
        }
    }

    /// What a half will have read once it has expanded its nearest vertex, and that vertex.
    #[inline]
    fn next(&self, direction: Direction) -> Option<(usize, Met)> {
        let frontier = &self.frontiers[direction as usize];
        let (_, place) = frontier.peek()?;
        let vertex = self.entries[place].vertex;
        let edges = match direction {
            Forward => vertex.edges.size_hint(self.guard),
            Backward => vertex.predecessors.size_hint(),
        };
        Some((frontier.work + edges + 1, place))
    }

    fn expand(&mut self, place: Met, work: usize) -> ControlFlow<Stop> {
        let entry = &mut self.entries[place];
        let (vertex, direction) = (entry.vertex, entry.direction);
        let frontier = &mut self.frontiers[direction as usize];
        frontier.pop();
        if !entry.is_latched {
            self.latches
                .take(&vertex.get().position, direction)
                .map_break(Stop::from)?;
            entry.is_latched = true;
            let depth = vertex.position.label().depth(direction);
            if depth < entry.depth {
                // It could come nearer only after losing the edge that led to it.
                return Break(Stop::Disturbed);
            }
            if depth > entry.depth {
                entry.depth = depth;
                frontier.push((depth, place));
                return Continue(());
            }
        }
        frontier.work = work;
        self.expanded[direction as usize].push(place);
        self.latches.announce();

        // Waiting must not hold up the list of predecessors, so it comes after the visit.
        let mut moving = Vec::new();
        let (directory, guard) = (self.directory, self.guard);
        let horizon = self.frontiers[direction as usize].horizon;
        let beyond = Cell::new(Depth::OPEN);
        // Beyond the horizon a neighbour only narrows the gap, so its edge needs no closer look.
        let is_near = |neighbour: VertexRef<'g, K, V>| {
            let label = neighbour.position.label_unless_moving(direction.opposite());
            match label.map(|label| label.depth(direction)) {
                Some(depth) if depth > horizon => beyond.set(depth.min(beyond.get())),
                _ => return true,
            }
            false
        };
        let mut visit = |ends, neighbour, edge| {
            if settle::<K, V>(ends, edge, directory, guard) && !self.meet(place, neighbour)? {
                moving.push(neighbour);
            }
            Continue(())
        };
        match direction {
            Forward => neighbours::successors::<K, V, _>(vertex, directory, guard, |target, edge| {
                match is_near(target) {
                    true => visit((vertex, target), target, edge),
                    false => Continue(()),
                }
            }),
            Backward => neighbours::predecessors::<K, V, _>(vertex, is_near, directory, guard, |source, edge| {
                visit((source, vertex), source, edge)
            }),
        }?;
        self.frontiers[direction as usize].pass_over(beyond.get());
        for neighbour in moving {
            while !self.meet(place, neighbour)? {
                self.latches
                    .wait_for(&neighbour.position, direction.opposite())
                    .map_break(Stop::from)?;
            }
        }
        Continue(())
    }

    /// Notes a neighbour of the vertex at `parent`. False if its label cannot be trusted (rule 2).
    #[inline]
    fn meet(&mut self, parent: Met, vertex: VertexRef<'g, K, V>) -> ControlFlow<Stop, bool> {
        let Entry {
            direction,
            depth: parent_depth,
            ..
        } = self.entries[parent];
        let frontier = &mut self.frontiers[direction as usize];
        let label = vertex.position.label_unless_moving(direction.opposite());
        let depth = label.map(|label| label.depth(direction));
        if let Some(depth) = depth.filter(|&depth| depth > frontier.horizon) {
            frontier.pass_over(depth);
            return Continue(true);
        }
        let known = self.places.get(vertex.incarnation);
        if let Some(other) = known.filter(|&other| self.entries[other].direction != direction) {
            let (forward, backward) = match direction {
                Forward => (parent, other),
                Backward => (other, parent),
            };
            return Break(Stop::Joined { forward, backward });
        }
        let Some(depth) = depth else {
            return Continue(false);
        };
        // Either shows that an edge has gone since it was read.
        if depth <= parent_depth || known.is_some_and(|known| depth < self.entries[known].depth) {
            return Break(Stop::Disturbed);
        }
        if known.is_none() {
            self.places.insert(vertex.incarnation, self.entries.len());
            frontier.push((depth, self.entries.len()));
            self.entries.push(Entry {
                vertex,
                direction,
                depth,
                is_latched: false,
                parent: Some(parent),
            });
        }
        Continue(true)
    }

    /// Moves the deepest first, so that the order holds after every store.
    fn move_into(&self, gap: Gap) {
        let [raised, lowered] = &self.expanded;
        let mut labels = gap.spread(raised.len() + lowered.len());
        let shift = |&place: &Met, label: super::Label| {
            let entry = &self.entries[place];
            // The edges on its other side were not read, so a vertex must not move back.
            if label.depth(entry.direction) > entry.depth {
                entry.vertex.position.set_label(label);
            }
        };
        for (place, label) in lowered.iter().rev().zip(&mut labels) {
            shift(place, label);
        }
        for (place, label) in raised.iter().rev().zip(labels.rev()) {
            shift(place, label);
        }
    }

    fn way_back(&self, forward: Met, backward: Met) -> SmallVec<[VertexRef<'g, K, V>; SMALL]> {
        let to_start = |place| {
            std::iter::successors(Some(place), |&place: &Met| self.entries[place].parent)
                .map(|place| self.entries[place].vertex)
        };
        let mut vertices: SmallVec<_> = to_start(forward).collect();
        vertices.reverse();
        vertices.extend(to_start(backward));
        vertices
    }
}

/// Whether the edge is live. If it is pending, it is ended (rule 3).
#[inline]
fn settle<'g, K: Key, V: Variant>(
    (source, target): Ends<'g, K, V>,
    edge: Edge<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> bool {
    let (edges, mut sighted) = (&source.get().edges, Some(edge));
    while let Some(edge) = sighted {
        if edge.live || edges.end(edge, directory, guard) {
            return edge.live;
        }
        sighted = edges.find(&target, guard);
    }
    false
}

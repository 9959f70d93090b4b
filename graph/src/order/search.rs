//! The two-way search for an edge that is out of order.
//!
//! It goes forward from the edge's target, lowest label first, and backward from its source, highest
//! first, always on the side that will then have read less. If the halves meet, there is a way
//! back. If they pass each other, there is none, and the vertices that they expanded move into the
//! gap between them: those behind the source below, and those ahead of the target above.

use std::mem;
use std::ops::ControlFlow::{self, Break, Continue};

use smallvec::SmallVec;

use super::direction::Direction::{self, Backward, Forward};
use super::frontier::{Frontier, Met};
use super::latches::{GaveWay, Latches};
use super::spacing::{Depth, Gap};
use crate::edge_set::{Directory, EdgeSet, Name};
use crate::neighbours::{self, count_edges};
use crate::reclaim::Guard;
use crate::tuning::{LARGE_SEARCH, LOOKUP_BATCH, SMALL_SEARCH};
use crate::vertex::{Ends, VertexNode, VertexRef};
use crate::visited::Visited;
use crate::{Key, Variant};

/// What a search makes of an edge that is in order, but may be pending or, if it is only listed among
/// predecessors, gone.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edges {
    /// It follows it, which saves a look. The way back that it finds may then be false.
    Presumed,
    /// It follows only a live one.
    Verified,
}

pub(crate) enum Outcome<'g, K: Key, V: Variant> {
    /// The edge is in order, and stays so until the latches are released.
    InOrder,
    /// The vertices of what seemed a path from the edge's target to its source.
    WayBack(SmallVec<[VertexRef<'g, K, V>; SMALL_SEARCH]>),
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
    entries: SmallVec<[Entry<'g, K, V>; SMALL_SEARCH]>,
    places: Visited<Met>,
    frontiers: [Frontier; 2],
    /// In the order of their depths.
    expanded: [SmallVec<[Met; SMALL_SEARCH]>; 2],
    /// The neighbours of the vertex being expanded.
    names: SmallVec<[Name; 2 * SMALL_SEARCH]>,
    edges: Edges,
    latches: &'a mut Latches<'g>,
    directory: D,
    guard: &'g Guard,
}

/// Puts an edge between two different vertices in order, unless there is a way back. The caller holds
/// no latch, and releases those that this takes. Every vertex's predecessors must be indexed.
pub(crate) fn reorder<'g, K: Key, V: Variant>(
    ends: Ends<'g, K, V>,
    edges: Edges,
    latches: &mut Latches<'g>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> Outcome<'g, K, V> {
    let (source, target) = ends;
    if latches
        .take(&source.get().position.latch, Backward)
        .is_break()
        || latches
            .take(&target.get().position.latch, Forward)
            .is_break()
    {
        return Outcome::Disturbed;
    }
    // No path back leaves the labels between the ends, so only a lack of room leads further.
    let mut horizons = [
        source.position.label().depth(Forward),
        target.position.label().depth(Backward),
    ];
    loop {
        let mut search = Search::new(ends, horizons, edges, latches, directory, guard);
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
        edges: Edges,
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
            names: SmallVec::new(),
            edges,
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
                .take(&vertex.get().position.latch, direction)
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

        let mut names = mem::take(&mut self.names);
        names.clear();
        match direction {
            Forward => vertex.edges.name_targets(&mut names, self.guard),
            Backward => vertex.predecessors.name_sources(&mut names),
        }
        // The vertex counts as one, so that moving a run of them is not free.
        count_edges(1);
        let mut gone = 0;
        for batch in names.chunks(LOOKUP_BATCH) {
            // With no decision between them, the lookups' cache misses overlap.
            let mut found = [None; LOOKUP_BATCH];
            for (found, name) in found.iter_mut().zip(batch) {
                *found = self.directory.find(*name);
            }
            count_edges(batch.len());
            for &neighbour in &found[..batch.len()] {
                gone += usize::from(match neighbour {
                    Some(neighbour) => !self.follow(place, neighbour)?,
                    None => true,
                });
            }
        }
        // Otherwise every later search would pay for the same edges that are gone.
        match direction {
            Forward => (vertex.get().edges).tidy(names.len(), gone, self.directory, self.guard),
            Backward if gone > 0 || vertex.predecessors.is_mostly_stale() => {
                neighbours::prune_index::<K, V>(vertex, self.directory, self.guard);
            }
            Backward => {}
        }
        self.names = names;
        Continue(())
    }

    /// Follows what may be an edge from the vertex at `parent`. False if it turns out to be none.
    #[inline]
    fn follow(&mut self, parent: Met, vertex: VertexRef<'g, K, V>) -> ControlFlow<Stop, bool> {
        let Entry {
            direction,
            depth: parent_depth,
            ..
        } = self.entries[parent];
        let label = vertex.position.label_unless_moving(direction.opposite());
        let frontier = &mut self.frontiers[direction as usize];
        match label.map(|label| label.depth(direction)) {
            Some(depth) if depth > frontier.horizon => frontier.pass_over(depth),
            // Keeping two vertices in order does no harm, whether or not a live edge joins them.
            Some(depth) if depth > parent_depth && self.edges == Edges::Presumed => {
                self.meet(parent, vertex, depth)?;
            }
            _ => return self.follow_if_live(parent, vertex),
        }
        Continue(true)
    }

    #[inline(never)]
    fn follow_if_live(
        &mut self,
        parent: Met,
        vertex: VertexRef<'g, K, V>,
    ) -> ControlFlow<Stop, bool> {
        let Entry {
            vertex: near,
            direction,
            depth: parent_depth,
            ..
        } = self.entries[parent];
        let ends = match direction {
            Forward => (near, vertex),
            Backward => (vertex, near),
        };
        if !end_if_pending::<K, V>(ends, self.directory, self.guard) {
            return Continue(false);
        }
        // This call's own latches look like any other's.
        self.known(parent, vertex)?;
        let depth = loop {
            match vertex.position.label_unless_moving(direction.opposite()) {
                Some(label) => break label.depth(direction),
                None => (self
                    .latches
                    .wait_for(&vertex.position.latch, direction.opposite()))
                .map_break(Stop::from)?,
            }
        };
        let frontier = &mut self.frontiers[direction as usize];
        if depth <= parent_depth {
            // The edge has gone since it was read.
            return Break(Stop::Disturbed);
        } else if depth > frontier.horizon {
            frontier.pass_over(depth);
        } else {
            self.meet(parent, vertex, depth)?;
        }
        Continue(true)
    }

    /// The place of a neighbour that this half has met. If the other half has, they are joined.
    #[inline]
    fn known(&self, parent: Met, vertex: VertexRef<'g, K, V>) -> ControlFlow<Stop, Option<Met>> {
        let Some(known) = self.places.get(vertex.incarnation) else {
            return Continue(None);
        };
        let (forward, backward) = match [parent, known].map(|place| self.entries[place].direction) {
            [Forward, Backward] => (parent, known),
            [Backward, Forward] => (known, parent),
            _ => return Continue(Some(known)),
        };
        Break(Stop::Joined { forward, backward })
    }

    #[inline]
    fn meet(
        &mut self,
        parent: Met,
        vertex: VertexRef<'g, K, V>,
        depth: Depth,
    ) -> ControlFlow<Stop> {
        match self.known(parent, vertex)? {
            // It could come nearer only by losing the edge that it was met by.
            Some(known) if depth < self.entries[known].depth => return Break(Stop::Disturbed),
            Some(_) => {}
            None => {
                let (direction, place) = (self.entries[parent].direction, self.entries.len());
                if place == SMALL_SEARCH {
                    self.entries.reserve(LARGE_SEARCH);
                }
                self.places.insert(vertex.incarnation, place);
                self.frontiers[direction as usize].push((depth, place));
                self.entries.push(Entry {
                    vertex,
                    direction,
                    depth,
                    is_latched: false,
                    parent: Some(parent),
                });
            }
        }
        Continue(())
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

    fn way_back(
        &self,
        forward: Met,
        backward: Met,
    ) -> SmallVec<[VertexRef<'g, K, V>; SMALL_SEARCH]> {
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

/// Ends the edge if it is pending (rule 3), and tells whether it is live.
fn end_if_pending<'g, K: Key, V: Variant>(
    (source, target): Ends<'g, K, V>,
    directory: impl Directory<'g, VertexNode<K, V>>,
    guard: &'g Guard,
) -> bool {
    let edges = &source.get().edges;
    while let Some(edge) = edges.find(&target, guard) {
        if edge.live || edges.end(edge, directory, guard) {
            return edge.live;
        }
    }
    false
}

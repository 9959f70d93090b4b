//! The operations that threads perform, and how their keys are drawn.

use std::ops::AddAssign;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use rand::RngExt;
use rand::rngs::SmallRng;

use super::operations::Operations;

/// Each new vertex of `churn` gets this many edges, to or from the vertices just before it.
const CHURN_EDGES: u64 = 4;
const CHURN_RECENT: u64 = 16;

/// A distribution of operations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mix {
    /// The paper's update-dominated mix: 50% additions, 20% removals and 30% tests.
    Update,
    /// The paper's contains-dominated mix: 14% additions, 6% removals and 80% tests.
    Contains,
    /// The paper's edge updates: half additions and half removals, of edges only.
    Edges,
    /// A scheduler's life: add a vertex, join it to recent ones, and remove the oldest.
    Churn,
}

impl Mix {
    /// Every mix.
    pub const ALL: &[Self] = &[Self::Update, Self::Contains, Self::Edges, Self::Churn];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Update => "update",
            Self::Contains => "contains",
            Self::Edges => "edges",
            Self::Churn => "churn",
        }
    }

    /// Performs one thread's share of a round: at least one operation.
    pub(super) fn run(self, graph: &impl Operations, seat: Seat<'_>) -> Tally {
        match self {
            Self::Update => uniform::<25, 10, 15, 25, 10>(graph, seat),
            Self::Contains => uniform::<7, 3, 40, 7, 3>(graph, seat),
            Self::Edges => uniform::<0, 0, 0, 50, 50>(graph, seat),
            Self::Churn => churn(graph, seat),
        }
    }
}

/// What one thread needs for one round. The counters order nothing.
pub(super) struct Seat<'a> {
    pub(super) rng: SmallRng,
    /// The graph started with the keys below this.
    pub(super) vertices: u64,
    /// The least key that `churn` has not used.
    pub(super) fresh_key: &'a AtomicU64,
    /// The thread stops once it has done this many operations. Lowering it ends the round.
    pub(super) quota: &'a AtomicU64,
}

/// What the operations reported.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    pub(super) operations: u64,
    pub(super) vertices_added: u64,
    pub(super) vertices_removed: u64,
    pub(super) edges_added: u64,
    pub(super) edges_removed: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.vertices_added += other.vertices_added;
        self.vertices_removed += other.vertices_removed;
        self.edges_added += other.edges_added;
        self.edges_removed += other.edges_removed;
    }
}

/// The parameters are percentages, and the rest test an edge. Keys are uniform over a range so
/// wide that additions and removals balance at the starting number of vertices.
fn uniform<
    const ADD_VERTEX: u32,
    const REMOVE_VERTEX: u32,
    const TEST_VERTEX: u32,
    const ADD_EDGE: u32,
    const REMOVE_EDGE: u32,
>(
    graph: &impl Operations,
    mut seat: Seat<'_>,
) -> Tally {
    let absent = (seat.vertices * u64::from(REMOVE_VERTEX)).checked_div(ADD_VERTEX.into());
    let keys = seat.vertices + absent.unwrap_or(0);
    let vertex_share = ADD_VERTEX + REMOVE_VERTEX + TEST_VERTEX;
    let mut tally = Tally::default();
    loop {
        let (a, b) = (
            seat.rng.random_range(0..keys),
            seat.rng.random_range(0..keys),
        );
        let roll = seat.rng.random_range(0..100);
        if roll < ADD_VERTEX {
            tally.vertices_added += u64::from(graph.add_vertex(a));
        } else if roll < ADD_VERTEX + REMOVE_VERTEX {
            tally.vertices_removed += u64::from(graph.remove_vertex(a));
        } else if roll < vertex_share {
            std::hint::black_box(graph.contains_vertex(a));
        } else if roll < vertex_share + ADD_EDGE {
            tally.edges_added += u64::from(graph.add_edge(a, b));
        } else if roll < vertex_share + ADD_EDGE + REMOVE_EDGE {
            tally.edges_removed += u64::from(graph.remove_edge(a, b));
        } else {
            std::hint::black_box(graph.contains_edge(a, b));
        }
        tally.operations += 1;
        if tally.operations >= seat.quota.load(Relaxed) {
            return tally;
        }
    }
}

/// All threads draw rising keys from one counter, so their vertices are each other's neighbours.
fn churn(graph: &impl Operations, mut seat: Seat<'_>) -> Tally {
    let mut tally = Tally::default();
    let mut key = seat.fresh_key.fetch_add(1, Relaxed);
    loop {
        tally.vertices_added += u64::from(graph.add_vertex(key));
        for _ in 0..CHURN_EDGES {
            let recent = key - seat.rng.random_range(1..=CHURN_RECENT.min(seat.vertices));
            let (from, to) = if seat.rng.random() {
                (recent, key)
            } else {
                (key, recent)
            };
            tally.edges_added += u64::from(graph.add_edge(from, to));
        }
        tally.vertices_removed += u64::from(graph.remove_vertex(key - seat.vertices));
        tally.operations += CHURN_EDGES + 2;

        let done = tally.operations >= seat.quota.load(Relaxed);
        let next = seat.fresh_key.fetch_add(u64::from(!done), Relaxed);
        // A thread that was held up may have added its vertex after another came to remove it.
        if next > key + seat.vertices {
            tally.vertices_removed += u64::from(graph.remove_vertex(key));
        }
        if done {
            return tally;
        }
        key = next;
    }
}

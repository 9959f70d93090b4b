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
    /// What a scheduler does: add a vertex, join it to recent ones, and remove the oldest.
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
    pub(super) fn run(self, graph: &impl Operations, context: ThreadContext<'_>) -> Counts {
        match self {
            Self::Update => uniform::<25, 10, 15, 25, 10>(graph, context),
            Self::Contains => uniform::<7, 3, 40, 7, 3>(graph, context),
            Self::Edges => uniform::<0, 0, 0, 50, 50>(graph, context),
            Self::Churn => churn(graph, context),
        }
    }
}

/// What one thread needs for one round. The counters publish no other data, so they are `Relaxed`.
pub(super) struct ThreadContext<'a> {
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
pub(super) struct Counts {
    pub(super) operations: u64,
    pub(super) vertices_added: u64,
    pub(super) vertices_removed: u64,
    pub(super) edges_added: u64,
    pub(super) edges_removed: u64,
}

impl AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.vertices_added += other.vertices_added;
        self.vertices_removed += other.vertices_removed;
        self.edges_added += other.edges_added;
        self.edges_removed += other.edges_removed;
    }
}

/// The parameters are percentages of the operations; the remainder are `contains_edge`. The key
/// range is sized so that additions and removals balance at the starting number of vertices.
fn uniform<
    const ADD_VERTEX: u32,
    const REMOVE_VERTEX: u32,
    const TEST_VERTEX: u32,
    const ADD_EDGE: u32,
    const REMOVE_EDGE: u32,
>(
    graph: &impl Operations,
    mut context: ThreadContext<'_>,
) -> Counts {
    let absent = (context.vertices * u64::from(REMOVE_VERTEX)).checked_div(ADD_VERTEX.into());
    let keys = context.vertices + absent.unwrap_or(0);
    let vertex_share = ADD_VERTEX + REMOVE_VERTEX + TEST_VERTEX;
    let mut counts = Counts::default();
    loop {
        let (a, b) = (
            context.rng.random_range(0..keys),
            context.rng.random_range(0..keys),
        );
        let roll = context.rng.random_range(0..100);
        if roll < ADD_VERTEX {
            counts.vertices_added += u64::from(graph.add_vertex(a));
        } else if roll < ADD_VERTEX + REMOVE_VERTEX {
            counts.vertices_removed += u64::from(graph.remove_vertex(a));
        } else if roll < vertex_share {
            std::hint::black_box(graph.contains_vertex(a));
        } else if roll < vertex_share + ADD_EDGE {
            counts.edges_added += u64::from(graph.add_edge(a, b));
        } else if roll < vertex_share + ADD_EDGE + REMOVE_EDGE {
            counts.edges_removed += u64::from(graph.remove_edge(a, b));
        } else {
            std::hint::black_box(graph.contains_edge(a, b));
        }
        counts.operations += 1;
        if counts.operations >= context.quota.load(Relaxed) {
            return counts;
        }
    }
}

/// All threads draw rising keys from one counter, so their vertices are each other's neighbours.
fn churn(graph: &impl Operations, mut context: ThreadContext<'_>) -> Counts {
    let mut counts = Counts::default();
    let mut key = context.fresh_key.fetch_add(1, Relaxed);
    loop {
        counts.vertices_added += u64::from(graph.add_vertex(key));
        for _ in 0..CHURN_EDGES {
            let recent = key
                - context
                    .rng
                    .random_range(1..=CHURN_RECENT.min(context.vertices));
            let (from, to) = if context.rng.random() {
                (recent, key)
            } else {
                (key, recent)
            };
            counts.edges_added += u64::from(graph.add_edge(from, to));
        }
        counts.vertices_removed += u64::from(graph.remove_vertex(key - context.vertices));
        counts.operations += CHURN_EDGES + 2;

        let done = counts.operations >= context.quota.load(Relaxed);
        let next = context.fresh_key.fetch_add(u64::from(!done), Relaxed);
        // If this thread was delayed, the thread due to remove `key` may have tried before it was
        // added. Remove it here, or it would stay for ever.
        if next > key + context.vertices {
            counts.vertices_removed += u64::from(graph.remove_vertex(key));
        }
        if done {
            return counts;
        }
        key = next;
    }
}

//! The variants: which set a graph is composed of, and what each operation holds while it runs.

use std::cell::RefCell;
use std::fmt::Debug;

use crate::edge_set::{EdgeSet, EdgeTable, LinkedEdge, LinkedEdges};
use crate::set::{HandOverHandList, LazyList, LockFreeList, SerialList, Set, Table};
use crate::sync::Mutex;

/// What an operation holds from start to end.
pub trait Gate: Default + Send + 'static {
    fn enter(&self) -> impl Sized;
}

impl Gate for () {
    fn enter(&self) -> impl Sized {}
}

impl Gate for Mutex<()> {
    fn enter(&self) -> impl Sized {
        self.lock()
    }
}

/// Keeps the graph from being `Sync`, and a key's own methods from re-entering it.
impl Gate for RefCell<()> {
    fn enter(&self) -> impl Sized {
        self.borrow_mut()
    }
}

/// The private side of [`Variant`].
pub trait Parts {
    type Vertices<T>: Set<T>;
    type Edges<N>: EdgeSet<N>;
    type Gate: Gate;
    /// Whether a vertex is found from its hash in constant time, which indexes rely on.
    const HASHED: bool = <Self::Vertices<()> as Set<()>>::HASHED;
}

/// The kind of set that a [`Graph`](crate::Graph) is composed of. This trait is sealed.
///
/// On every variant, updates may have to wait for a [`snapshot`](crate::Graph::snapshot) or a
/// [`has_path`](crate::Graph::has_path), and an acyclic graph's `add_edge` for another.
pub trait Variant: Parts + Copy + Debug + Default + Send + Sync + 'static {
    /// The variant's name in lower case, such as `"lock-free"`.
    const NAME: &'static str;
}

/// A [`Variant`] whose graphs are `Sync`: all but [`Sequential`].
///
/// ```
/// # mod sgt { pub use sgt_graph as graph; }
/// use sgt::graph::{Concurrent, Graph, Indexed, Lazy};
///
/// fn fill<V: Concurrent>() -> Vec<u32> {
///     let graph = Graph::<u32, V>::new();
///     std::thread::scope(|scope| {
///         scope.spawn(|| graph.add_vertex(1));
///         graph.add_vertex(2);
///     });
///     graph.vertices()
/// }
/// assert_eq!(fill::<Lazy>(), [1, 2]);
/// assert_eq!(fill::<Indexed>(), [1, 2]);
/// ```
pub trait Concurrent: Variant + Parts<Gate: Sync> {}

macro_rules! variant {
    ($(#[$doc:meta])* $variant:ident, $name:literal, $set:ident, $edges:ty, $gate:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct $variant;

        impl Parts for $variant {
            type Vertices<T> = $set<T>;
            type Edges<N> = $edges;
            type Gate = $gate;
        }

        impl Variant for $variant {
            const NAME: &'static str = $name;
        }
    };
}

variant! {
    /// Sorted lists for one thread at a time. The graph is `Send` but not `Sync`.
    ///
    /// ```compile_fail,E0277
    /// # mod sgt { pub use sgt_graph as graph; }
    /// fn share(_: &impl Sync) {}
    /// share(&sgt::graph::Graph::<u32, sgt::graph::Sequential>::new());
    /// ```
    Sequential, "sequential", SerialList, LinkedEdges<SerialList<LinkedEdge<N>>>, RefCell<()>
}
variant! {
    /// Sorted lists behind one lock, held for the whole of each operation.
    Coarse, "coarse", SerialList, LinkedEdges<SerialList<LinkedEdge<N>>>, Mutex<()>
}
variant! {
    /// Sorted lists with a lock in each node; every walk takes the next before it drops the last.
    HandOverHand, "hand-over-hand", HandOverHandList, LinkedEdges<HandOverHandList<LinkedEdge<N>>>, ()
}
variant! {
    /// The lazy lists of Heller et al.: updates lock where they write, and lookups are wait-free.
    Lazy, "lazy", LazyList, LinkedEdges<LazyList<LinkedEdge<N>>>, ()
}
variant! {
    /// Harris's lists: updates are lock-free, and lookups are wait-free.
    LockFree, "lock-free", LockFreeList, LinkedEdges<LockFreeList<LinkedEdge<N>>>, ()
}
variant! {
    /// Hash tables, the default. Lookups write no shared memory, a vertex update locks one bucket,
    /// and an edge update takes no lock until the graph indexes its
    /// [predecessors](crate::Graph::predecessors).
    ///
    /// Each operation takes expected, amortised constant time, apart from the cycle check and
    /// sweeping. The vertex table is resized a sixteenth at a time, which holds up vertex updates
    /// in that part while it copies. Keys that share a hash share a chain of buckets, so an
    /// operation on one takes time in proportion to their number.
    ///
    /// An edge is two words in its source's table, with no allocation and no pointer, and the first
    /// six lie inside the vertex.
    Indexed, "indexed", Table, EdgeTable, ()
}

impl Concurrent for Coarse {}
impl Concurrent for HandOverHand {}
impl Concurrent for Lazy {}
impl Concurrent for LockFree {}
impl Concurrent for Indexed {}

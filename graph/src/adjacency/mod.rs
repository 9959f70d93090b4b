//! A fixed graph whose vertices are numbered from zero, and its topological sort.

mod search;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

/// Every vertex's successors, in one array.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Adjacency {
    /// Where each vertex's successors begin, and where the last one's end.
    starts: Vec<usize>,
    targets: Vec<usize>,
}

/// The vertices that a topological sort could place next.
pub(crate) trait Ready: Default {
    fn put(&mut self, vertex: usize);
    fn take(&mut self) -> Option<usize>;
}

/// Takes them in the order they came, in constant time.
pub(crate) type OldestFirst = VecDeque<usize>;
/// Takes the lowest number.
pub(crate) type LeastFirst = BinaryHeap<Reverse<usize>>;

impl Ready for OldestFirst {
    fn put(&mut self, vertex: usize) {
        self.push_back(vertex);
    }

    fn take(&mut self) -> Option<usize> {
        self.pop_front()
    }
}

impl Ready for LeastFirst {
    fn put(&mut self, vertex: usize) {
        self.push(Reverse(vertex));
    }

    fn take(&mut self) -> Option<usize> {
        Some(self.pop()?.0)
    }
}

impl Adjacency {
    /// A vertex's successors keep the order of `edges`.
    pub(crate) fn new(
        vertices: usize,
        edges: impl Iterator<Item = (usize, usize)> + Clone,
    ) -> Self {
        let mut starts = vec![0; vertices + 1];
        edges.clone().for_each(|(from, _)| starts[from + 1] += 1);
        (0..vertices).for_each(|vertex| starts[vertex + 1] += starts[vertex]);
        let (mut targets, mut next) = (vec![0; starts[vertices]], starts.clone());
        for (from, to) in edges {
            targets[next[from]] = to;
            next[from] += 1;
        }
        Self { starts, targets }
    }

    /// From each vertex's successors in turn, which it puts in order. They are at most `edges` in all.
    pub(crate) fn from_successors(
        vertices: impl ExactSizeIterator<Item = impl Iterator<Item = usize>>,
        edges: usize,
    ) -> Self {
        let mut starts = Vec::with_capacity(vertices.len() + 1);
        let mut targets = Vec::with_capacity(edges);
        starts.push(0);
        for successors in vertices {
            let start = targets.len();
            targets.extend(successors);
            targets[start..].sort_unstable();
            starts.push(targets.len());
        }
        targets.shrink_to_fit();
        Self { starts, targets }
    }

    /// The same with every edge turned round. Each vertex's successors are in order.
    pub(crate) fn reversed(&self) -> Self {
        Self::new(
            self.vertex_count(),
            self.edges().map(|(from, to)| (to, from)),
        )
    }

    fn vertex_count(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn edge_count(&self) -> usize {
        self.targets.len()
    }

    pub(crate) fn successors(&self, vertex: usize) -> &[usize] {
        &self.targets[self.starts[vertex]..self.starts[vertex + 1]]
    }

    pub(crate) fn edges(&self) -> impl Iterator<Item = (usize, usize)> + Clone {
        (0..self.vertex_count())
            .flat_map(|from| self.successors(from).iter().map(move |&to| (from, to)))
    }

    /// Every vertex before its successors, or else the vertices of a cycle in turn.
    pub(crate) fn topological_order<R: Ready>(&self) -> Result<Vec<usize>, Vec<usize>> {
        let mut unplaced_sources = vec![0usize; self.vertex_count()];
        self.targets
            .iter()
            .for_each(|&to| unplaced_sources[to] += 1);
        let (mut ready, mut order) = (R::default(), Vec::with_capacity(self.vertex_count()));
        (0..self.vertex_count())
            .filter(|&vertex| unplaced_sources[vertex] == 0)
            .for_each(|vertex| ready.put(vertex));
        while let Some(vertex) = ready.take() {
            order.push(vertex);
            for &next in self.successors(vertex) {
                unplaced_sources[next] -= 1;
                if unplaced_sources[next] == 0 {
                    ready.put(next);
                }
            }
        }
        match unplaced_sources.iter().position(|&count| count > 0) {
            None => Ok(order),
            Some(start) => Err(self.cycle_behind(start, |vertex| unplaced_sources[vertex] > 0)),
        }
    }

    /// Every unplaced vertex has an unplaced predecessor, so a walk back must come round. The
    /// result is a shortest cycle through the vertex where it does.
    fn cycle_behind(&self, start: usize, is_unplaced: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut before = vec![None; self.vertex_count()];
        for (from, to) in self.edges().filter(|&(from, _)| is_unplaced(from)) {
            before[to] = Some(from);
        }
        let mut first = start;
        while let Some(earlier) = before[first].take() {
            first = earlier;
        }
        self.cycle_through(first)
            .expect("the walk came round to this vertex")
    }
}

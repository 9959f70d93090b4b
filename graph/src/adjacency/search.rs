//! Breadth-first searches of a fixed graph, in time and space proportional to what they visit.

use std::iter;

use foldhash::HashSet;

use super::Adjacency;
use crate::neighbours::count_edges;

const WORD: usize = u64::BITS as usize;

/// The vertices that a search has met.
enum Met {
    Few(HashSet<usize>),
    /// A bit for every vertex of the graph. That is faster, but must be cleared first, so a search
    /// changes to it only once it has met a vertex for each word.
    Many(Vec<u64>),
}

impl Met {
    /// True if the vertex is new. The graph has `vertices`.
    #[inline]
    fn insert(&mut self, vertex: usize, vertices: usize) -> bool {
        match self {
            Self::Few(few) if few.len() < vertices / WORD => few.insert(vertex),
            Self::Few(few) => {
                let mut bits = vec![0; vertices.div_ceil(WORD)];
                few.iter().for_each(|&known| _ = set(&mut bits, known));
                let is_new = set(&mut bits, vertex);
                *self = Self::Many(bits);
                is_new
            }
            Self::Many(bits) => set(bits, vertex),
        }
    }
}

/// True if the bit was clear.
#[inline]
fn set(bits: &mut [u64], place: usize) -> bool {
    let (word, bit) = (&mut bits[place / WORD], 1 << (place % WORD));
    let was_clear = *word & bit == 0;
    *word |= bit;
    was_clear
}

/// Each vertex reached, with the place here of the one before it. The start comes first, and
/// again if an edge leads back to it.
struct Tree(Vec<(usize, usize)>);

impl Tree {
    /// The vertices from the start to the one at `place`.
    fn path_to(&self, place: usize) -> Vec<usize> {
        let places = iter::successors(Some(place), |&at| (at > 0).then(|| self.0[at].1));
        let mut path: Vec<_> = places.map(|at| self.0[at].0).collect();
        path.reverse();
        path
    }
}

impl Adjacency {
    /// Searches until an edge leads to `goal`, and then gives the place of that edge's source too.
    fn search(&self, start: usize, goal: Option<usize>) -> (Tree, Option<usize>) {
        let (mut tree, mut met) = (Tree(vec![(start, 0)]), Met::Few(HashSet::default()));
        let mut place = 0;
        while let Some(&(vertex, _)) = tree.0.get(place) {
            let was_read = place > 0 && vertex == start;
            let successors = if was_read {
                &[]
            } else {
                self.successors(vertex)
            };
            for &next in successors {
                count_edges(1);
                if Some(next) == goal {
                    return (tree, Some(place));
                }
                if met.insert(next, self.vertex_count()) {
                    tree.0.push((next, place));
                }
            }
            place += 1;
        }
        (tree, None)
    }

    /// What one or more edges lead to from `start`, in order.
    pub(crate) fn reached(&self, start: usize) -> Vec<usize> {
        let (Tree(tree), _) = self.search(start, None);
        let mut reached: Vec<_> = tree[1..].iter().map(|&(vertex, _)| vertex).collect();
        reached.sort_unstable();
        reached
    }

    pub(crate) fn has_path(&self, start: usize, goal: usize) -> bool {
        start == goal || self.search(start, Some(goal)).1.is_some()
    }

    /// A shortest path, with both its ends.
    pub(crate) fn path(&self, start: usize, goal: usize) -> Option<Vec<usize>> {
        if start == goal {
            return Some(vec![goal]);
        }
        let (tree, last) = self.search(start, Some(goal));
        let mut path = tree.path_to(last?);
        path.push(goal);
        Some(path)
    }

    /// The vertices of a shortest cycle through `first`, in turn.
    pub(super) fn cycle_through(&self, first: usize) -> Option<Vec<usize>> {
        let (tree, last) = self.search(first, Some(first));
        Some(tree.path_to(last?))
    }
}

//! Long calls on graphs that other threads never stop changing.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use sgt_graph::{Acyclic, Concurrent, EdgeError, Graph};

use super::threads::together;
use crate::effort;

/// Runs `change` over and over on two threads, until `read` has returned on a third.
fn amid(change: impl Fn(usize) + Sync, read: impl Fn() + Sync) {
    struct Done<'a>(&'a AtomicBool);

    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }

    let done = AtomicBool::new(false);
    together(3, |number| {
        let _done = Done(&done);
        if number == 2 {
            return read();
        }
        while !done.load(Relaxed) {
            change(number);
        }
    });
}

/// Each writer leads from its start to its goal by one of two routes, and opens the other before it
/// closes that. A long chain lies between the places where a reader meets the two.
#[test]
fn consistent_queries_end_and_never_miss_a_route_that_keeps_moving() {
    fn check<V: Concurrent>() {
        const LONG: u32 = 60;
        let chain = |base: u32| (base..base + LONG).map(|from| (from, from + 1));
        let routes = [0, 1000].map(|base| (base, base + LONG, base + 500, base + 501));
        let open = routes.map(|(start, _, goal, _)| (start, goal));
        let graph = Graph::<u32, V>::from_edges([], chain(0).chain(chain(1000)).chain(open));
        let change = |writer: usize| {
            let (start, far, goal, passing) = routes[writer];
            assert!(graph.add_vertex(passing));
            for (from, to) in [(far, passing), (passing, goal)] {
                assert_eq!(graph.add_edge(&from, &to), Ok(true));
            }
            assert_eq!(graph.remove_edge(&start, &goal), Ok(true));
            assert_eq!(graph.add_edge(&start, &goal), Ok(true));
            assert!(graph.remove_vertex(&passing));
        };
        amid(change, || {
            for _ in 0..100 * effort() {
                let snapshot = graph.snapshot();
                for (start, _, goal, _) in routes {
                    assert!(snapshot.path(&start, &goal).is_some(), "{}", V::NAME);
                    assert!(graph.has_path(&start, &goal), "{}", V::NAME);
                    assert!(!graph.has_path(&start, &(1000 - start)), "{}", V::NAME);
                }
            }
        });
    }
    for_concurrent_variants!(check());
}

#[test]
fn what_stays_is_listed_among_relatives_that_come_and_go() {
    fn check<V: Concurrent>() {
        let graph = Acyclic::<u32, V>::try_from_edges([], (1..20).map(|to| (to - 1, to))).unwrap();
        let change = |writer: usize| {
            let passing = graph.insert(100 + writer as u32);
            for (from, to) in [(*passing.key(), 10), (9, *passing.key())] {
                assert_eq!(graph.add_edge(&from, &to), Ok(true));
            }
            assert!(graph.remove(&passing));
        };
        let staying = |keys: Option<Vec<u32>>| keys.unwrap().into_iter().filter(|&key| key < 100);
        amid(change, || {
            for _ in 0..300 * effort() {
                assert!(staying(graph.predecessors(&10)).eq([9]));
                assert!(staying(graph.ancestors(&15)).eq(0..15));
                assert!(staying(graph.descendants(&5)).eq(6..20));
                assert!(staying(Some(graph.topological_order())).eq(0..20));
            }
        });
        assert_eq!((graph.vertex_count(), graph.edge_count()), (20, 19));
    }
    for_concurrent_variants!(check());
}

/// Every edge agrees with one hidden order, so none may be refused, and nearly all move vertices.
#[test]
fn racing_searches_refuse_no_edge_of_an_acyclic_graph_and_admit_no_reverse() {
    const COUNT: usize = 400;
    for seed in 0..3 * effort() as u64 {
        let mut rng = SmallRng::seed_from_u64(seed);
        let mut keys = Vec::from_iter(0..COUNT);
        keys.shuffle(&mut rng);
        let graph = Acyclic::<usize>::try_from_edges(keys, []).unwrap();
        let sources = (1..COUNT).flat_map(|to| [to; 3]);
        let mut edges =
            Vec::from_iter(sources.map(|to| (rng.random_range(to.saturating_sub(9)..to), to)));
        edges.shuffle(&mut rng);
        together(6, |number| {
            for (from, to) in edges.iter().skip(number).step_by(6) {
                assert!(graph.add_edge(from, to).is_ok(), "seed {seed}");
            }
        });
        together(6, |number| {
            for key in (number..COUNT).step_by(6) {
                for later in graph.descendants(&key).unwrap().iter().take(8) {
                    let refused = graph.add_edge(later, &key);
                    assert!(matches!(refused, Err(EdgeError::Cycle(_))), "seed {seed}");
                }
            }
        });
    }
}

#[test]
fn random_edges_on_many_threads_never_make_a_cycle() {
    let graph = Acyclic::<u32>::try_from_edges(0..30, []).unwrap();
    together(6, |number| {
        let mut rng = SmallRng::seed_from_u64(number as u64);
        for step in 0..5000 * effort() {
            let [a, b] = [(); 2].map(|()| rng.random_range(0..30));
            match rng.random_range(0..6) {
                0 => _ = graph.remove_vertex(&a) && graph.add_vertex(a),
                1 => drop(graph.remove_edge(&a, &b)),
                _ => drop(graph.add_edge(&a, &b)),
            }
            assert!(step % 50 != 0 || graph.snapshot().topological_order().is_ok());
        }
    });
}

//! Races on real threads.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use sgt_graph::{
    Acyclic, Concurrent, EdgeError, Graph, HandOverHand, IncomingEdges, Indexed, Lazy, LockFree,
};

use super::tracked::{Census, Method, with_hook};
use crate::history::Recorder;
use crate::specification::{Call, Reply};
use crate::{POLICIES, effort};

/// Runs `work` on each of `threads` threads, which start together.
pub(super) fn together<R: Send>(threads: usize, work: impl Fn(usize) -> R + Sync) -> Vec<R> {
    let (start, work) = (&Barrier::new(threads), &work);
    thread::scope(|scope| {
        let spawn = |number| {
            scope.spawn(move || {
                start.wait();
                work(number)
            })
        };
        let workers: Vec<_> = (0..threads).map(spawn).collect();
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap())
            .collect()
    })
}

/// Holds each thread until all have reached `round`. It spins first: a parked thread wakes too
/// late to overlap a call of nanoseconds.
fn align(arrivals: &AtomicUsize, threads: usize, round: usize) {
    arrivals.fetch_add(1, SeqCst);
    let mut spins = 0u32;
    while arrivals.load(SeqCst) < threads * (round + 1) {
        spins += 1;
        if spins > 2000 {
            thread::sleep(std::time::Duration::from_micros(1));
        }
    }
}

fn histories_are_linearizable<V: Concurrent, const ACYCLIC: bool>(policy: IncomingEdges) {
    const KEYS: [u8; 3] = [0, 1, u8::MAX];
    const THREADS: usize = 3;
    let fresh = |_| {
        (
            Graph::<u8, V, ACYCLIC>::with_incoming_edges(policy),
            Recorder::default(),
        )
    };
    let rounds: Vec<_> = (0..60 * effort()).map(fresh).collect();
    for (graph, recorder) in &rounds {
        recorder.run(0, graph, &KEYS.map(Call::AddVertex));
    }
    let arrivals = AtomicUsize::new(0);
    together(THREADS, |number| {
        let mut rng = SmallRng::seed_from_u64(number as u64);
        for (round, (graph, recorder)) in rounds.iter().enumerate() {
            let script = [(); 20].map(|()| Call::random(&mut rng, &KEYS, 2));
            align(&arrivals, THREADS, round);
            recorder.run(number, graph, &script);
        }
    });
    for (graph, recorder) in &rounds {
        recorder.inspect(graph, &KEYS);
        assert!(
            recorder.is_linearizable::<ACYCLIC>(),
            "{} with {policy:?}: {recorder:?}",
            V::NAME
        );
    }
}

#[test]
fn plain_histories_are_linearizable() {
    for policy in POLICIES {
        for_concurrent_variants!(histories_are_linearizable::<false>(policy));
    }
}

#[test]
fn acyclic_histories_are_linearizable() {
    for policy in POLICIES {
        for_concurrent_variants!(histories_are_linearizable::<true>(policy));
    }
}

#[test]
fn of_two_racing_edges_that_close_a_cycle_exactly_one_is_refused() {
    fn check<V: Concurrent>() {
        let graph = Acyclic::<usize, V>::new();
        let pair = |round| [2 * round, 2 * round + 1].map(|key| graph.insert(key));
        let pairs: Vec<_> = (0..1000 * effort()).rev().map(pair).collect();
        let arrivals = AtomicUsize::new(0);
        let results = together(2, |side| {
            let race = |(round, pair): (usize, &[_; 2])| {
                align(&arrivals, 2, round);
                graph.connect(&pair[side], &pair[1 - side])
            };
            pairs.iter().enumerate().map(race).collect::<Vec<_>>()
        });
        for (round, [a, b]) in pairs.iter().enumerate() {
            let (path, cycle) = match (&results[0][round], &results[1][round]) {
                (Ok(true), Err(EdgeError::Cycle(cycle))) => ([*a.key(), *b.key()], cycle),
                (Err(EdgeError::Cycle(cycle)), Ok(true)) => ([*b.key(), *a.key()], cycle),
                other => panic!("{}: {other:?}", V::NAME),
            };
            assert_eq!(cycle.vertices(), path);
        }
        assert_eq!(graph.edges().len(), pairs.len());
    }
    for_concurrent_variants!(check());
}

/// The paper's figure: between the lookups of `u` and `v`, `u` is removed and `v` added. `Coarse`
/// cannot be interrupted there.
#[test]
fn an_edge_needs_both_ends_at_one_moment() {
    fn check<V: Concurrent>() {
        for operation in [Graph::<_, V>::add_edge, Graph::<_, V>::remove_edge] {
            let census = Census::default();
            let (u, v) = (census.key(1), census.key(2));
            let graph = Arc::new(Graph::<_, V>::new());
            graph.add_vertex(u.clone());
            let rival = Arc::clone(&graph);
            let hook = move |method, number| {
                let looking_for_v = (method, number) == (Method::Hash, 2);
                if looking_for_v {
                    together(1, |_| assert!(rival.remove_vertex(&census.key(1))));
                    together(1, |_| assert!(rival.add_vertex(census.key(2))));
                }
                !looking_for_v
            };
            let result = with_hook(hook, || operation(&graph, &u, &v));
            assert_eq!(result, Err(EdgeError::MissingSource), "{}", V::NAME);
            assert_eq!(graph.vertices(), [v]);
        }
    }
    check::<HandOverHand>();
    check::<Lazy>();
    check::<LockFree>();
    check::<Indexed>();
}

#[test]
fn the_checker_rejects_that_history_without_the_second_check() {
    let passes_with = |reply| {
        let (graph, recorder) = (Graph::<u8>::new(), Recorder::default());
        recorder.run(0, &graph, &[Call::AddVertex(1)]);
        recorder.record(0, Call::AddEdge(1, 2), || {
            recorder.run(1, &graph, &[Call::RemoveVertex(1), Call::AddVertex(2)]);
            reply
        });
        recorder.is_linearizable::<false>()
    };
    assert!(passes_with(Reply::MissingSource));
    assert!(!passes_with(Reply::Answer(true)));
}

#[test]
fn the_checker_rejects_a_cycle_let_in() {
    let (graph, recorder) = (Graph::<u8>::new(), Recorder::default());
    recorder.run(0, &graph, &[Call::AddVertex(1), Call::AddVertex(2)]);
    recorder.run(0, &graph, &[Call::AddEdge(1, 2), Call::AddEdge(2, 1)]);
    assert!(recorder.is_linearizable::<false>() && !recorder.is_linearizable::<true>());
}

#[test]
fn the_checker_rejects_a_snapshot_or_a_no_that_never_held() {
    let passes_with = |call, reply| {
        let (graph, recorder) = (Graph::<u8>::new(), Recorder::default());
        recorder.run(0, &graph, &[1, 2, 3].map(Call::AddVertex));
        recorder.run(0, &graph, &[Call::AddEdge(1, 2), Call::AddEdge(2, 3)]);
        recorder.record(0, call, || {
            recorder.run(1, &graph, &[Call::AddEdge(1, 3), Call::RemoveEdge(2, 3)]);
            reply
        });
        recorder.is_linearizable::<false>()
    };
    let with_edges = |edges: &[_]| Reply::Contents(vec![1, 2, 3], edges.to_vec());
    assert!(passes_with(Call::HasPath(1, 3), Reply::Answer(true)));
    assert!(!passes_with(Call::HasPath(1, 3), Reply::Answer(false)));
    assert!(passes_with(Call::Snapshot, with_edges(&[(1, 2), (1, 3)])));
    assert!(!passes_with(Call::Snapshot, with_edges(&[(1, 2)])));
}

#[test]
fn what_stays_is_found_while_tables_grow_and_shrink() {
    const STAYING: u32 = 50;
    let graph = Graph::<u32>::new();
    let hub = graph.insert(0);
    (1..STAYING).for_each(|key| assert_eq!(graph.connect(&hub, &graph.insert(key)), Ok(true)));
    together(3, |number| {
        let passing = (0..4000).map(|index| STAYING + 3 * index + number as u32);
        for _ in 0..3 * effort() {
            for key in passing.clone() {
                assert_eq!(graph.connect(&hub, &graph.insert(key)), Ok(true));
                assert!(graph.contains_edge(&0, &(1 + key % (STAYING - 1))));
            }
            assert!(
                graph
                    .successors(&0)
                    .unwrap()
                    .into_iter()
                    .take(49)
                    .eq(1..STAYING)
            );
            for key in passing.clone() {
                assert_eq!(graph.remove_edge(&0, &key), Ok(true));
                assert!(graph.remove_vertex(&key) && graph.contains_vertex(&(key % STAYING)));
            }
        }
    });
    assert!(graph.vertices().into_iter().eq(0..STAYING));
}

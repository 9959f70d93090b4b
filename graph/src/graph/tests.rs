//! The order's invariant and the costs of the check and of queries, which the public calls do not show.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};

use crate::edge_set::EdgeSet;
use crate::neighbours::EDGES_READ;
use crate::order::{Beyond, Label};
use crate::{Acyclic, EdgeError, Graph, reclaim};

type Edges = Vec<(u32, u32)>;

fn edges_read_by(work: impl FnOnce()) -> usize {
    let before = EDGES_READ.get();
    work();
    EDGES_READ.get() - before
}

fn with_vertices(count: u32) -> Acyclic<u32> {
    let graph = Acyclic::new();
    (0..count).for_each(|key| assert!(graph.add_vertex(key)));
    graph
}

fn shapes(count: u32, rng: &mut SmallRng) -> [(&'static str, Edges); 7] {
    let mut from_four = |first: fn(u32) -> u32| -> Edges {
        let sources = (20..count).flat_map(|to| [to; 4]);
        (sources.map(|to| (first(to) + rng.random_range(0..20), to))).collect()
    };
    let (layered, mut shuffled) = (from_four(|to| to - to % 20 - 20), from_four(|to| to - 20));
    shuffled.shuffle(rng);
    let (middle, last) = (count / 2, count - 1);
    let from_root = || (1..count).map(|to| (0, to));
    let links = |range: std::ops::Range<u32>| range.map(|to| (to - 1, to));
    let mut hub: Edges = (0..middle).map(|from| (from, middle)).collect();
    hub.extend((middle + 1..count).map(|to| (middle, to)));
    hub.shuffle(rng);
    // Each new vertex goes between two long chains, into the half of the room that is left.
    let (third, two_thirds) = (count / 3, 2 * count / 3);
    let wedges = (third + 1..two_thirds).rev();
    let wedged = (links(1..third + 1).chain(links(two_thirds + 1..last + 1)))
        .chain(wedges.flat_map(|new| [(third, new), (new, new + 1)]));
    [
        ("shuffled", shuffled),
        ("layered", layered),
        ("chain", from_root().chain(links(2..count)).collect()),
        (
            "chain from its end",
            from_root().chain(links(2..count).rev()).collect(),
        ),
        ("bare chain from its end", links(1..count).rev().collect()),
        ("hub", hub),
        ("wedged", wedged.collect()),
    ]
}

/// The edges read for each edge added, by shape, with the vertices added in three orders.
fn costs(count: u32) -> Vec<(String, f64)> {
    let (mut rng, mut costs) = (SmallRng::seed_from_u64(1), Vec::new());
    let forward = Vec::from_iter(0..count);
    let (backward, mut mixed) = (Vec::from_iter((0..count).rev()), forward.clone());
    mixed.shuffle(&mut rng);
    for (shape, edges) in shapes(count, &mut rng) {
        for (way, keys) in [
            ("forward", &forward),
            ("backward", &backward),
            ("mixed", &mixed),
        ] {
            let graph = with_vertices(count);
            let read = edges_read_by(|| {
                for &(from, to) in &edges {
                    let added = graph.add_edge(&keys[from as usize], &keys[to as usize]);
                    assert!(added.is_ok(), "{shape}, {way}");
                }
            });
            assert!(graph.is_in_order(), "{shape}, {way}");
            costs.push((format!("{shape}, {way}"), read as f64 / edges.len() as f64));
        }
    }
    costs
}

#[test]
fn ten_times_the_graph_reads_about_as_many_edges_for_each_one_added() {
    for ((case, small), (_, large)) in costs(500).into_iter().zip(costs(5000)) {
        // A quadratic check would read ten times as many.
        assert!(large <= 2.5 * small.max(1.0), "{case}: {small} to {large}");
        assert_eq!(large == 0.0, case.ends_with("forward"), "{case}: {large}");
    }
}

#[test]
fn predecessors_cost_their_number_once_they_are_indexed() {
    for count in [500, 5000] {
        let graph = Acyclic::<u32>::try_from_edges([], (1..count).map(|to| (to - 1, to))).unwrap();
        assert_eq!(graph.in_degree(&1), Some(1));
        let query = || assert_eq!(graph.predecessors(&9), Some(vec![8]));
        assert_eq!(edges_read_by(query), 1);
    }
}

#[test]
fn bulk_building_searches_nothing_and_leaves_an_order() {
    for (shape, edges) in shapes(500, &mut SmallRng::seed_from_u64(2)) {
        let build = || Acyclic::<u32>::try_from_edges((0..500).rev(), edges).unwrap();
        let mut built = None;
        assert_eq!(edges_read_by(|| built = Some(build())), 0, "{shape}");
        assert!(built.unwrap().is_in_order(), "{shape}");
    }
}

#[test]
fn the_order_holds_where_labels_run_out() {
    const COUNT: u32 = 24;
    for seed in 0..20 {
        let mut rng = SmallRng::seed_from_u64(seed);
        for labels in Label::crowded(COUNT.into()) {
            let (graph, guard) = (with_vertices(COUNT), &reclaim::pin());
            for (vertex, label) in graph.present_vertices(guard).into_iter().zip(labels) {
                vertex.position.set_label(label);
            }
            for _ in 0..200 {
                let [from, to] = [(); 2].map(|()| rng.random_range(0..COUNT));
                if rng.random_ratio(1, 3) {
                    let successors = graph.successors(&from).unwrap();
                    successors
                        .iter()
                        .for_each(|to| _ = graph.remove_edge(&from, to));
                }
                let closes_cycle = graph.has_path(&to, &from);
                assert_eq!(graph.add_edge(&from, &to).is_err(), closes_cycle, "{seed}");
                assert!(graph.is_in_order(), "{seed}");
            }
        }
    }
}

#[test]
fn an_edge_out_of_order_is_noticed() {
    let (graph, guard) = (with_vertices(2), &reclaim::pin());
    let ends = graph.lookup_ends(&1, &0, guard).unwrap();
    assert_eq!(graph.link_unchecked(ends, guard), Ok(true));
    assert!(!graph.is_in_order());
}

/// An adder that has stalled between publishing its edge and checking it.
#[test]
fn a_pending_edge_holds_up_no_other_and_gets_none_refused() {
    for (pending, added) in [((0, 1), (2, 0)), ((1, 0), (2, 1))] {
        let (graph, guard) = (with_vertices(3), &reclaim::pin());
        assert_eq!(graph.add_edge(&1, &2), Ok(true));
        graph.publish(
            graph.lookup_ends(&pending.0, &pending.1, guard).unwrap(),
            guard,
        );
        let closes_cycle = added == (2, 1);
        assert_eq!(graph.add_edge(&added.0, &added.1).is_err(), closes_cycle);
        assert!(graph.is_in_order() && !graph.contains_edge(&pending.0, &pending.1));
    }
}

#[test]
fn a_search_ends_a_pending_edge_that_is_out_of_order() {
    let (graph, guard) = (with_vertices(3), &reclaim::pin());
    let ends @ (from, to) = graph.lookup_ends(&1, &0, guard).unwrap();
    graph.publish(ends, guard);
    assert_eq!(graph.add_edge(&2, &1), Ok(true));
    assert!(from.edges.find(&*to, guard).is_none());
}

#[test]
fn an_order_that_was_read_after_an_end_had_gone_admits_nothing() {
    let (graph, guard) = (with_vertices(2), &reclaim::pin());
    let ends = graph.lookup_ends(&0, &1, guard).unwrap();
    let result = graph.try_link(ends, || graph.remove_vertex(&1), guard);
    assert_eq!(result, Some(Err(EdgeError::MissingTarget)));
}

#[test]
fn edges_that_were_removed_are_not_read_again_and_again() {
    const COUNT: u32 = 1000;
    let [a, b] = [COUNT, COUNT + 1];
    let spokes = || (0..COUNT).flat_map(|key| [(a, b + 1 + key), (key, b)]);
    let graph = Acyclic::<u32>::try_from_edges(0..=b, spokes()).unwrap();
    assert_eq!(graph.in_degree(&b), Some(COUNT as usize));
    spokes().for_each(|(from, to)| assert_eq!(graph.remove_edge(&from, &to), Ok(true)));
    let read = edges_read_by(|| {
        for (from, to) in [(b, a), (a, b)].repeat(100) {
            assert_eq!(graph.add_edge(&from, &to), Ok(true));
            assert_eq!(graph.remove_edge(&from, &to), Ok(true));
        }
    });
    assert!(read < 4 * COUNT as usize, "{read}");
}

fn chain(count: u32) -> impl Iterator<Item = (u32, u32)> {
    (1..count).map(|to| (to - 1, to))
}

#[test]
fn the_order_rules_a_path_out_with_no_edge_read() {
    for count in [500, 5000] {
        // Built at once, and by edges that each move a vertex.
        let (built, grown) = (
            Acyclic::try_from_edges([], chain(count)),
            Acyclic::<u32>::new(),
        );
        (0..count).rev().for_each(|key| _ = grown.add_vertex(key));
        chain(count).for_each(|(from, to)| assert_eq!(grown.add_edge(&from, &to), Ok(true)));
        for graph in [built.unwrap(), grown] {
            let ask = |(to, from)| {
                assert!(!graph.has_path(&from, &to) && graph.path(&from, &to).is_none());
            };
            assert_eq!(edges_read_by(|| chain(count).for_each(ask)), 0);
        }
    }
}

#[test]
fn a_search_reads_nothing_beyond_its_goal() {
    for count in [500, 5000] {
        // The chain passes 5 by.
        let graph = with_vertices(count);
        for (from, to) in chain(count).filter(|&(from, to)| from != 5 && to != 5) {
            assert_eq!(graph.add_edge(&from, &to), Ok(true));
        }
        assert_eq!(graph.add_edge(&4, &6), Ok(true));
        assert_eq!(edges_read_by(|| assert!(!graph.has_path(&0, &5))), 5);
        assert_eq!(edges_read_by(|| assert_eq!(graph.path(&0, &5), None)), 5);
    }
}

#[test]
fn labels_that_mean_nothing_rule_nothing_out() {
    let graph = Graph::<u32>::new();
    let [a, b] = [1, 2].map(|key| graph.insert(key));
    assert_eq!(graph.connect(&b, &a), Ok(true));
    assert!(graph.has_path(&2, &1) && graph.path(&2, &1).is_some());
}

#[test]
fn a_vertex_that_moved_away_and_back_is_noticed() {
    let (graph, guard) = (with_vertices(2), &reclaim::pin());
    let ends = graph.lookup_ends(&1, &0, guard).unwrap();
    let beyond = graph.beyond(ends).unwrap();
    for (from, to) in [(1, 0), (0, 1)] {
        assert_eq!(graph.add_edge(&from, &to), Ok(true));
        assert_eq!(graph.remove_edge(&from, &to), Ok(true));
    }
    assert!(!beyond.confirm() && graph.beyond(ends).is_some_and(Beyond::confirm));
}

#[test]
fn a_snapshots_searches_read_only_what_they_need() {
    for count in [500, 5000] {
        let (snapshot, last) = (
            Graph::<u32>::from_edges([], chain(count)).snapshot(),
            count - 1,
        );
        let read = [
            edges_read_by(|| assert!(snapshot.has_path(&0, &2))),
            edges_read_by(|| assert_eq!(snapshot.path(&0, &2), Some(vec![0, 1, 2]))),
            edges_read_by(|| assert_eq!(snapshot.ancestors(&2), Some(vec![0, 1]))),
            edges_read_by(|| assert_eq!(snapshot.descendants(&(last - 2)).unwrap().len(), 2)),
        ];
        assert_eq!(read, [2; 4]);

        // Each of these goes round once.
        let ring = Graph::<u32>::from_edges([], chain(count).chain([(last, 0)])).snapshot();
        let cycle = || ring.topological_order().unwrap_err();
        let read = [
            edges_read_by(|| assert_eq!(cycle().vertices().len(), count as usize)),
            edges_read_by(|| assert_eq!(ring.descendants(&7).unwrap(), ring.vertices())),
        ];
        assert_eq!(read, [count as usize; 2]);
    }
}

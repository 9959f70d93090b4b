//! Seeded random sequences on one thread, against the model.

use std::collections::BTreeSet;

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use sgt_graph::{Acyclic, Graph, IncomingEdges, Variant};

use crate::POLICIES;
use crate::specification::{Call, Model, Reply};

fn matches_model<V: Variant, const ACYCLIC: bool>(policy: IncomingEdges) {
    // Few keys are re-added often; many keys and a high bias outgrow the small sets.
    for (seed, key_count, edge_bias) in [(1, 2, 0), (2, 6, 4), (3, 20, 60), (4, 60, 200)] {
        let keys: Vec<u8> = (0..key_count - 1).chain([u8::MAX]).collect();
        let mut rng = SmallRng::seed_from_u64(seed);
        let graph = Graph::<u8, V, ACYCLIC>::with_incoming_edges(policy);
        let mut model = Model::<ACYCLIC>::default();
        for step in 0..3000 {
            let context = format!("{} with {policy:?}, seed {seed}, step {step}", V::NAME);
            let call = match keys.get(step) {
                Some(&key) => Call::AddVertex(key),
                None => Call::random(&mut rng, &keys, edge_bias),
            };
            let reply = call.apply(&graph);
            assert!(
                model.step(call, &reply),
                "{context}: {call:?} gave {reply:?}"
            );
            if let Call::ContainsEdge(from, to) = call {
                compare_queries(&graph, &model, from, to, &context);
                compare_relatives(&graph, &model, from, to, &context);
            }
        }
    }
}

fn compare_queries<V: Variant, const ACYCLIC: bool>(
    graph: &Graph<u8, V, ACYCLIC>,
    model: &Model<ACYCLIC>,
    from: u8,
    to: u8,
    context: &str,
) {
    assert!(graph.vertices().iter().eq(&model.vertices), "{context}");
    assert!(graph.edges().iter().eq(&model.edges), "{context}");
    let successors = model
        .vertices
        .contains(&from)
        .then(|| model.successors(from).collect());
    assert_eq!(graph.successors(&from), successors, "{context}");
    let path = graph.path(&from, &to);
    assert_eq!(
        path.as_ref().map(Vec::len),
        model.distance(from, to),
        "{context}"
    );
    assert!(
        path.is_none_or(|path| model.has_path(&path, from, to)),
        "{context}"
    );
}

fn compare_relatives<V: Variant, const ACYCLIC: bool>(
    graph: &Graph<u8, V, ACYCLIC>,
    model: &Model<ACYCLIC>,
    key: u8,
    other: u8,
    context: &str,
) {
    let mut mirror = model.clone();
    mirror.edges = model.edges.iter().map(|&(from, to)| (to, from)).collect();
    let expected = |model: &Model<ACYCLIC>| {
        let near = (model.vertices.contains(&key)).then(|| Vec::from_iter(model.successors(key)));
        let far = near.as_ref().map(|_| reached(model, key));
        (near.as_ref().map(Vec::len), near, far)
    };
    let snapshot = graph.snapshot();
    macro_rules! compare {
        ($subject:ident) => {
            let (it, key) = (&$subject, &key);
            let forward = (it.out_degree(key), it.successors(key), it.descendants(key));
            assert_eq!(forward, expected(model), "{context}");
            let backward = (it.in_degree(key), it.predecessors(key), it.ancestors(key));
            assert_eq!(backward, expected(&mirror), "{context}");
            let counts = (model.vertices.len(), model.edges.len());
            assert_eq!((it.vertex_count(), it.edge_count()), counts, "{context}");
        };
    }
    compare!(graph);
    compare!(snapshot);
    assert_eq!(
        snapshot.contains_vertex(&key),
        model.vertices.contains(&key)
    );
    assert_eq!(
        snapshot.contains_edge(&key, &other),
        model.edges.contains(&(key, other))
    );
    let path = snapshot.path(&key, &other);
    assert_eq!(snapshot.has_path(&key, &other), path.is_some());
    assert_eq!(
        path.as_ref().map(Vec::len),
        model.distance(key, other),
        "{context}"
    );
    assert!(
        path.is_none_or(|path| model.has_path(&path, key, other)),
        "{context}"
    );
    match snapshot.topological_order() {
        Ok(order) => assert_eq!(Some(order), least_order(model.clone()), "{context}"),
        Err(cycle) => assert!(is_cycle(model, cycle.vertices()), "{context}"),
    }
}

fn reached<const ACYCLIC: bool>(model: &Model<ACYCLIC>, key: u8) -> Vec<u8> {
    let (mut reached, mut stack) = (BTreeSet::new(), vec![key]);
    while let Some(vertex) = stack.pop() {
        stack.extend(
            model
                .successors(vertex)
                .filter(|&next| reached.insert(next)),
        );
    }
    Vec::from_iter(reached)
}

/// Takes away the least vertex with no incoming edge until none is left.
fn least_order<const ACYCLIC: bool>(mut model: Model<ACYCLIC>) -> Option<Vec<u8>> {
    let mut order = Vec::new();
    while !model.vertices.is_empty() {
        let targets = BTreeSet::from_iter(model.edges.iter().map(|&(_, to)| to));
        let least = *model.vertices.difference(&targets).next()?;
        model.step(Call::RemoveVertex(least), &Reply::Answer(true));
        order.push(least);
    }
    Some(order)
}

fn is_cycle<const ACYCLIC: bool>(model: &Model<ACYCLIC>, vertices: &[u8]) -> bool {
    let closed = [vertices, &vertices[..1]].concat();
    model.has_path(&closed, closed[0], closed[0])
        && BTreeSet::from_iter(vertices).len() == vertices.len()
}

#[test]
fn a_graph_built_in_bulk_matches_the_model_then_and_later() {
    fn check<V: Variant>() {
        let (keys, mut refused) = (Vec::from_iter(0..12), 0);
        for seed in 0..100 {
            let mut rng = SmallRng::seed_from_u64(seed);
            let mut key = || rng.random_range(0..12u8);
            let (lone, edges) = (
                [key(), key()],
                Vec::from_iter((0..seed % 16).map(|_| (key(), key()))),
            );
            let ends = edges.iter().flat_map(|&(from, to)| [from, to]);
            let mut model = Model::<true> {
                vertices: ends.chain(lone).collect(),
                edges: edges.iter().copied().collect(),
            };
            let plain = Graph::<u8, V>::from_edges(lone, edges.clone());
            assert!(model.step(Call::Snapshot, &Call::Snapshot.apply(&plain)));
            assert_eq!(plain.topological_order().ok(), least_order(model.clone()));
            match Acyclic::<u8, V>::try_from_edges(lone, edges) {
                Err(cycle) => {
                    assert!(is_cycle(&model, cycle.vertices()), "seed {seed}: {cycle}");
                    refused += 1;
                }
                Ok(graph) => {
                    assert_eq!(graph.snapshot(), plain.snapshot());
                    assert_eq!(Some(graph.topological_order()), least_order(model.clone()));
                    for call in (0..40).map(|_| Call::random(&mut rng, &keys, 20)) {
                        assert!(
                            model.step(call, &call.apply(&graph)),
                            "seed {seed}: {call:?}"
                        );
                    }
                }
            }
        }
        assert!((20..80).contains(&refused), "{refused}");
    }
    for_all_variants!(check());
}

#[test]
fn plain_graphs_match_the_model() {
    for policy in POLICIES {
        for_all_variants!(matches_model::<false>(policy));
    }
}

#[test]
fn acyclic_graphs_match_the_model() {
    for policy in POLICIES {
        for_all_variants!(matches_model::<true>(policy));
    }
}

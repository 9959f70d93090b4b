//! Seeded random sequences on one thread, against the model.

use rand::SeedableRng;
use rand::rngs::SmallRng;
use sgt_graph::{Graph, IncomingEdges, Variant};

use crate::POLICIES;
use crate::specification::{Call, Model};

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

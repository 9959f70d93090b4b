//! Conversions to and from petgraph.

use petgraph::graph::DiGraph;
use petgraph::graphmap::DiGraphMap;
use petgraph::stable_graph::StableDiGraph;
use sgt_graph::{Acyclic, FromPetgraphError, Graph};

#[test]
fn a_graph_comes_back_from_petgraph_as_it_went() {
    let graph = Graph::<u8>::from_edges([9], [(3, 1), (1, 2), (2, 3), (2, 2)]);
    let snapshot = graph.snapshot();
    let copy = snapshot.to_petgraph();
    assert!(copy.node_weights().eq(snapshot.vertices()));
    assert_eq!(petgraph::algo::tarjan_scc(&copy).len(), 2);
    assert_eq!(
        Graph::<u8>::from_petgraph(&copy).unwrap().snapshot(),
        snapshot
    );
}

#[test]
fn holes_weights_and_parallel_edges_are_left_behind() {
    let mut stable = StableDiGraph::new();
    let [gone, a, b] = ["gone", "a", "b"].map(|key| stable.add_node(key));
    stable.extend_with_edges([(gone, a, 1), (b, a, 2), (b, a, 3)]);
    stable.remove_node(gone);
    let graph = Acyclic::<&str>::from_petgraph(&stable).unwrap();
    assert_eq!(
        (graph.vertices(), graph.edges()),
        (vec!["a", "b"], vec![("b", "a")])
    );
    assert!(graph.add_edge("a", "b").is_err());
}

#[test]
fn a_cycle_or_a_repeated_key_is_refused_by_name() {
    let ring = DiGraphMap::<u8, ()>::from_edges([(0, 1), (1, 2), (2, 1)]);
    let refused = Acyclic::<u8>::from_petgraph(&ring).unwrap_err();
    assert_eq!(refused.to_string(), "the graph has the cycle 1 -> 2 -> 1");

    let mut twins = DiGraph::<_, ()>::new();
    [7, 8, 7]
        .into_iter()
        .for_each(|key| _ = twins.add_node(key));
    let refused = Graph::<u8>::from_petgraph(&twins).unwrap_err();
    assert_eq!(refused, FromPetgraphError::DuplicateKey(7));
    assert_eq!(refused.to_string(), "two nodes have the key 7");
}

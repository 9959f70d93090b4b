//! Handles, errors, DOT and auto traits.

use sgt_graph::{Acyclic, Concurrent, EdgeError, Graph, Sequential, Variant, Vertex};

#[test]
fn graphs_and_handles_cross_threads() {
    fn shared<T: Send + Sync + 'static>() {}
    fn sent<T: Send>() {}
    fn check<V: Concurrent>() {
        shared::<Acyclic<u64, V>>();
        shared::<Graph<String, V>>();
        shared::<Vertex<u64, V>>();
    }
    for_concurrent_variants!(check());
    sent::<Graph<u64, Sequential>>();
}

#[test]
fn a_handle_names_one_incarnation_in_one_graph() {
    fn check<V: Variant>() {
        let (graph, other) = (Acyclic::<u8, V>::new(), Acyclic::<u8, V>::new());
        let (one, two, foreign) = (graph.insert(1), graph.insert(2), other.insert(2));
        assert_eq!(graph.connect(&one, &two), Ok(true));
        assert_eq!(graph.connect(&graph.insert(1), &two), Ok(false));

        assert_eq!(graph.connect(&one, &foreign), Err(EdgeError::MissingTarget));
        assert_eq!(graph.connect(&foreign, &one), Err(EdgeError::MissingSource));
        assert!(!graph.remove(&foreign));
        assert!(graph.contains_vertex(&2) && other.contains_vertex(&2));

        assert!(graph.remove(&two));
        graph.add_vertex(2);
        assert!(!graph.remove(&two));
        assert_eq!(graph.connect(&one, &two), Err(EdgeError::MissingTarget));
        assert_eq!((graph.vertices(), graph.edges()), (vec![1, 2], vec![]));
        drop(graph);
        assert_eq!(one.key(), &1);
    }
    for_all_variants!(check());
}

#[test]
fn errors_print_their_cause() {
    let graph = Acyclic::<String>::new();
    graph.add_vertex("a".into());
    graph.add_vertex("b".into());
    graph.add_edge("a", "b").unwrap();
    let message = |from, to| graph.add_edge::<str>(from, to).unwrap_err().to_string();
    assert_eq!(
        message("b", "a"),
        r#"the edge would close the cycle "a" -> "b" -> "a""#
    );
    assert_eq!(
        message("a", "a"),
        r#"the edge would close the cycle "a" -> "a""#
    );
    assert_eq!(message("x", "y"), "the edge's source is not in the graph");
    assert_eq!(message("a", "y"), "the edge's target is not in the graph");
}

#[test]
fn dot_keeps_keys_as_text() {
    let graph = Graph::<&str>::new();
    graph
        .connect(&graph.insert("b"), &graph.insert("a\"]; x"))
        .unwrap();
    let expected = r#"digraph {
    0 [label="a\"]; x"];
    1 [label="b"];
    1 -> 0;
}
"#;
    assert_eq!(graph.to_dot(), expected);
}

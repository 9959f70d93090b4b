use super::*;

fn small(acyclic: bool) -> Setup {
    Setup {
        vertices: 30,
        acyclic,
        ..Setup::default()
    }
}

#[test]
fn one_seed_leaves_every_variant_and_the_rival_with_the_same_graph() {
    for acyclic in [false, true] {
        for &mix in Mix::ALL {
            let outcome = |&variant| {
                let mut bench = Bench::new(variant, small(acyclic), mix).unwrap();
                assert_eq!(bench.census().edges, if acyclic { 435 } else { 870 });
                bench.time(1, 3000).unwrap();
                assert_eq!(bench.census().violation, None, "{bench:?}");
                let (mut vertices, mut edges) = bench.graph.contents();
                vertices.sort_unstable();
                edges.sort_unstable();
                (vertices, edges)
            };
            let outcomes: Vec<_> = Variant::ALL.iter().map(outcome).collect();
            assert!(!outcomes[0].1.is_empty(), "{mix:?}");
            assert!(
                outcomes.iter().all(|outcome| *outcome == outcomes[0]),
                "{mix:?}"
            );
        }
    }
}

#[test]
fn every_mix_keeps_the_number_of_vertices() {
    let setup = Setup {
        start: Start::Empty,
        ..Setup::default()
    };
    for &mix in Mix::ALL {
        let mut bench = Bench::new(Variant::Indexed, setup, mix).unwrap();
        bench.time(8, 200_000).unwrap();
        let census = bench.census();
        let tolerance = if matches!(mix, Mix::Edges | Mix::Churn) {
            0
        } else {
            100
        };
        assert!(
            census.vertices.abs_diff(1000) <= tolerance,
            "{mix:?}: {census:?}"
        );
        assert_eq!(census.violation, None);
    }
}

#[test]
fn the_census_catches_planted_faults() {
    let violation = |claimed, planted| {
        let mut bench = Bench::new(Variant::Indexed, claimed, Mix::Edges).unwrap();
        bench.graph = Variant::Indexed.build(planted);
        bench.time(1, 1000).unwrap();
        bench.census().violation.unwrap_or_default()
    };
    let complete = small(false);
    let empty = Setup {
        start: Start::Empty,
        ..complete
    };
    assert!(
        violation(
            complete,
            Setup {
                vertices: 29,
                ..complete
            }
        )
        .starts_with("29 vertices")
    );
    assert!(violation(complete, empty).contains("edges, where"));
    assert!(
        violation(
            Setup {
                acyclic: true,
                ..empty
            },
            empty
        )
        .contains("has a cycle")
    );
}

#[test]
fn impossible_requests_are_refused() {
    let huge = Setup {
        vertices: u32::MAX,
        ..Setup::default()
    };
    let error = Bench::new(Variant::Indexed, huge, Mix::Edges).unwrap_err();
    assert!(error.to_string().contains("of memory"), "{error}");
    let mut bench = Bench::new(Variant::Sequential, small(false), Mix::Edges).unwrap();
    assert_eq!(
        bench.time(2, 1).unwrap_err().to_string(),
        "sequential cannot run on 2 threads"
    );
}

#[test]
fn a_built_dag_is_checked_against_its_shape() {
    let dag = Dag::new(Shape::Shuffled, Pointing::Mixed, 30);
    let edges = dag.shape.edges(dag.vertices, dag.pointing);
    let violation = |added: &[_], refused| {
        let graph = Variant::Indexed.build(Setup {
            start: Start::Empty,
            ..small(true)
        });
        assert_eq!(graph.add_new_edges(added), added.len());
        dag.census(&*graph, &edges, refused).violation
    };
    assert_eq!(violation(&edges, 0), None);
    assert!(violation(&edges[1..], 0).unwrap().contains("not the one"));
    assert!(violation(&edges, 1).unwrap().contains("refused"));
}

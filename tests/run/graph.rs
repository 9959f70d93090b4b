//! `sgt graph`.

use std::fs;
use std::path::Path;

use super::{command, json, outcome, sgt};

const QUICK: &str = "graph --vertices 20 --seconds 0.003";

#[test]
fn every_variant_runs_every_mix_and_is_verified() {
    for flags in ["--start complete", "--start empty --acyclic --sweep"] {
        let lines = json(&format!("{QUICK} --threads 1,3 {flags}"));
        assert_eq!(lines.len(), 4 * (7 + 6), "sequential takes one thread only");
        for line in &lines {
            let number = |field: &str| line[field].as_f64().unwrap();
            assert!(0.0 < number("ops_per_sec_min"), "{line}");
            assert!(number("ops_per_sec_min") <= number("ops_per_sec"), "{line}");
            assert!(number("ops_per_sec") <= number("ops_per_sec_max"), "{line}");
            assert_eq!(line["acyclic"], flags.contains("acyclic"));
            assert_eq!(line["verified"], true);
        }
    }
}

#[test]
fn sequential_runs_on_one_thread_whatever_the_others_get() {
    let lines = json(&format!(
        "{QUICK} --variant sequential,lazy,lazy --mix churn --threads 2"
    ));
    let cell = |line: &serde_json::Value| {
        format!("{} {} {}", line["variant"], line["mix"], line["threads"])
    };
    let cells: Vec<_> = lines.iter().map(cell).collect();
    assert_eq!(cells, [r#""sequential" "churn" 1"#, r#""lazy" "churn" 2"#]);
}

#[test]
fn the_plot_has_a_panel_for_each_mix_and_a_line_for_each_variant() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("graph-plot.svg");
    let plot = |flags: &str| outcome(command(flags).arg("--plot").arg(&path).output().unwrap());
    let (status, table, _) = plot(&format!(
        "{QUICK} --variant coarse,indexed --mix edges,churn --threads 1,2"
    ));
    assert_eq!((status, table.matches("yes").count()), (0, 8));
    let svg = fs::read_to_string(&path).unwrap();
    for label in ["edges", "churn", "coarse", "indexed"] {
        assert!(svg.lines().any(|line| line == label), "{label}");
    }
    assert_eq!(
        svg.matches("<circle").count(),
        8 + 2,
        "one a result, and the legend's"
    );

    assert_eq!(plot("graph --vertices 4000000000").0, 2);
    assert_eq!(
        fs::read_to_string(&path).unwrap(),
        svg,
        "a failed run keeps the old plot"
    );
}

#[test]
fn bad_values_get_one_line_that_names_the_cause() {
    for (flags, cause) in [
        ("--threads 0", "--threads"),
        ("--vertices 0", "--vertices"),
        ("--vertices 4000000000", "memory"),
        ("--seconds NaN", "--seconds"),
        ("--variant skiplist", "lock-free"),
        ("--mix reads", "contains"),
        ("--start full", "complete"),
        ("--shape hub", "--mix dag"),
        ("--mix dag --shape star", "layered"),
        ("--mix dag --vertices 1", "no edges"),
        ("--mix dag --vertices 4000000000", "memory"),
        ("--mix dag --operations 9", "--operations"),
        ("--variant daggy", "--acyclic"),
        ("--plot no-such-folder/plot.svg", "no-such-folder"),
        ("--plot plot.png", ".svg"),
    ] {
        let (status, stdout, stderr) = sgt(&format!("graph {flags}"));
        assert_eq!(
            (status, stdout.as_str(), stderr.lines().count()),
            (2, "", 1),
            "{flags}"
        );
        assert!(stderr.contains(cause), "{flags}: {stderr}");
    }
}

#[test]
fn dag_builds_every_shape_every_way_beside_both_rivals() {
    let lines = json(&format!("{QUICK} --mix dag --threads 2"));
    assert_eq!(lines.len(), 5 * 3 * 3);
    for rivals in lines.chunks(3) {
        let field = |name: &str| Vec::from_iter(rivals.iter().map(|line| line[name].clone()));
        assert_eq!(field("variant"), ["indexed", "petgraph", "daggy"]);
        assert_eq!(field("verified"), [true; 3]);
        for name in ["shape", "pointing", "final_edges"] {
            assert!(
                field(name)
                    .iter()
                    .all(|value| !value.is_null() && *value == rivals[0][name])
            );
        }
    }
}

#[test]
fn equal_operations_leave_equal_graphs() {
    let flags = "--acyclic --start empty --mix edges --threads 1 --variant indexed,petgraph,daggy";
    let lines = json(&format!("graph --vertices 200 --operations 2000 {flags}"));
    let edges = Vec::from_iter(
        lines
            .iter()
            .map(|line| line["final_edges"].as_u64().unwrap()),
    );
    assert!(edges[0] > 500 && edges == [edges[0]; 3], "{edges:?}");
}

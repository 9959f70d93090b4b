//! `sgt run bomb`.

use std::path::Path;

use super::{command, json, outcome, sgt};

const QUICK: &str = "run bomb --factories 2 --products 3 --raw-materials 20 --seconds 0.02";

#[test]
fn every_engine_runs_at_every_rate_and_is_verified() {
    let lines = json(&format!("{QUICK} --rate 1000,5000"));
    assert_eq!(lines.len(), 4 * 2);
    assert!(
        lines
            .iter()
            .all(|line| line["verified"] == true && line["workload"] == "bomb")
    );
    assert_eq!([&lines[0]["rate"], &lines[7]["rate"]], [1000, 5000]);
}

#[test]
fn an_isolation_level_picks_among_the_stores() {
    for (flags, expected) in [
        (
            "--isolation serializable",
            &["store-serializable", "mutex"][..],
        ),
        ("--isolation strict", &["store", "store-priority", "mutex"]),
        (
            "--engine store --isolation serializable",
            &["store-serializable"],
        ),
    ] {
        let lines = json(&format!("{QUICK} --rate 100 {flags}"));
        assert!(
            lines.iter().map(|line| &line["engine"]).eq(expected),
            "{flags}"
        );
    }
}

#[test]
fn the_plot_shows_long_commits_and_short_latency() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("bomb-plot.svg");
    let mut plot = command(&format!("{QUICK} --rate 500 --engine mutex --plot"));
    assert_eq!(outcome(plot.arg(&path).output().unwrap()).0, 0);
    let svg = std::fs::read_to_string(&path).unwrap();
    assert!(svg.contains("long commits") && svg.contains("short p99"));
}

#[test]
fn bad_values_get_one_line_that_names_the_cause() {
    for (flags, cause) in [
        ("--rate 0", "--rate"),
        ("--rate -5", "--rate"),
        ("--products 0", "--products"),
        ("--raw-materials 3", "--raw-materials"),
        ("--engine 2pl", "store-priority"),
        (
            "--engine store-priority --isolation serializable",
            "store-priority",
        ),
        (
            "--engine store-serializable --isolation strict",
            "--isolation",
        ),
        ("--factories 1000 --raw-materials 10000000", "memory"),
        ("--rate 1000000 --seconds 80000", "memory"),
    ] {
        let (status, stdout, stderr) = sgt(&format!("run bomb {flags}"));
        assert_eq!(
            (status, &*stdout, stderr.lines().count()),
            (2, "", 1),
            "{flags}"
        );
        assert!(stderr.contains(cause), "{flags}: {stderr}");
    }
}

//! `sgt run`, `sgt simulate`, `sgt graph` and `sgt inspect`, as a user meets them.

mod bomb;
mod graph;
mod inspect;

use std::process::{Command, Output};

use serde_json::Value;

fn command(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sgt"));
    command.args(line.split(' '));
    command
}

/// The exit status, standard output and standard error.
fn outcome(output: Output) -> (i32, String, String) {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        output.status.code().unwrap(),
        text(output.stdout),
        text(output.stderr),
    )
}

fn sgt(line: &str) -> (i32, String, String) {
    outcome(command(line).output().unwrap())
}

fn json(line: &str) -> Vec<Value> {
    let (status, stdout, stderr) = sgt(&format!("{line} --json"));
    assert_eq!((status, stderr.as_str()), (0, ""), "{line}");
    let parse = |line| serde_json::from_str(line).unwrap();
    stdout.lines().map(parse).collect()
}

#[test]
fn run_prints_a_line_for_each_engine_and_number_of_threads() {
    let lines = json("run smallbank --keys 100 --engine scheduler,2pl --threads 1,3 --seconds 0.1");
    let cells = [("scheduler", 1), ("2pl", 1), ("scheduler", 3), ("2pl", 3)];
    assert_eq!(lines.len(), cells.len());
    for (line, (engine, threads)) in lines.iter().zip(cells) {
        assert_eq!(line["workload"], "smallbank");
        assert_eq!(
            (&line["engine"], &line["threads"]),
            (&engine.into(), &threads.into())
        );
        assert_eq!(
            (&line["keys"], &line["verified"]),
            (&100.into(), &true.into())
        );
        let number = |field: &str| line[field].as_f64().unwrap();
        assert!(number("commits_per_sec_min") <= number("commits_per_sec"));
        assert!(number("commits_per_sec") <= number("commits_per_sec_max"));
        assert!(number("aborts_per_commit") >= 0.0);
        assert!(number("p50_us") <= number("p99_us"));
    }
}

#[test]
fn the_table_compares_every_engine() {
    let (status, stdout, _) = sgt("run long-reader --keys 50 --threads 2 --seconds 0.01");
    assert_eq!(status, 0);
    let lines: Vec<&str> = stdout.lines().collect();
    assert_eq!(lines[0], "long-reader: 50 accounts, θ 0");
    assert!(lines[2].contains("scans/s"));
    let engines: Vec<_> = lines[3..]
        .iter()
        .flat_map(|row| row.split(' ').next())
        .collect();
    assert_eq!(
        engines,
        ["scheduler", "store", "stm", "2pl", "occ", "tictoc", "mutex"]
    );
    assert!(lines[3..].iter().all(|row| row.ends_with("yes")));
}

#[test]
fn explain_names_the_hot_key_of_each_of_our_engines() {
    let flags = "--think-us 50 --threads 4 --seconds 0.05 --explain";
    let (status, stdout, _) = sgt(&format!("run counter --engine store,2pl,scheduler {flags}"));
    let reports = Vec::from_iter(stdout.split("Contention in ").skip(1));
    assert_eq!((status, reports.len()), (0, 2), "{stdout}");
    let worst = Vec::from_iter(reports.iter().map(|report| report.lines().nth(3).unwrap()));
    assert!(
        worst[0].ends_with("merge, if its value is not needed"),
        "{stdout}"
    );
    assert_eq!(worst[0].split(' ').next(), worst[1].split(' ').next());
}

#[test]
fn work_is_spent_after_each_operation() {
    let lines =
        json("run ycsb --keys 9 --ops 4 --work-us 50 --engine mutex --threads 1 --seconds 0.2");
    assert!(lines[0]["p50_us"].as_f64().unwrap() >= 200.0);
}

#[test]
fn thinking_follows_each_operation_inside_the_transaction() {
    let lines = json(
        "run ycsb --keys 9 --ops 4 --writes 0 --think-us 1000 --engine mutex,store --threads 8 \
         --seconds 0.3",
    );
    let number = |line: usize, field: &str| lines[line][field].as_f64().unwrap();
    assert_eq!(number(0, "think_us"), 1000.0);
    assert!(number(1, "p50_us") >= 4000.0);
    assert!(number(1, "max_us") >= 0.99 * number(1, "p99_us"));
    // The mutex is held while its client sleeps, and the store's readers sleep side by side.
    assert!(number(0, "commits_per_sec") <= 255.0);
    assert!(number(1, "commits_per_sec") > 2.0 * number(0, "commits_per_sec"));
}

#[test]
fn plain_updates_abort_where_claims_wait() {
    let run = |flag| {
        json(&format!(
            "run ycsb --keys 1 --ops 1 --writes 1 --think-us 500 --engine store,stm --threads 3 \
             --seconds 0.1{flag}"
        ))
    };
    // A claim lapses after 20 ms, and a loaded machine can keep its holder off a core for that
    // long. So a run with an abort is repeated, but only if some transaction took that long.
    let may_have_lapsed = |line: &Value| {
        line["aborts_per_commit"] != 0.0 && line["max_us"].as_f64().unwrap() >= 20_000.0
    };
    let mut runs = (0..20).map(|_| run(""));
    let with_claims = runs.find(|lines| !lines.iter().any(may_have_lapsed));
    let with_claims = with_claims.expect("every run with claims had an abort");
    for (claiming, plain) in with_claims.iter().zip(run(" --plain")) {
        assert_eq!(
            (&claiming["plain"], &plain["plain"]),
            (&false.into(), &true.into())
        );
        assert_eq!(claiming["aborts_per_commit"], 0.0, "{claiming}");
        assert!(
            plain["aborts_per_commit"].as_f64().unwrap() > 0.0,
            "{plain}"
        );
    }
}

#[test]
fn the_table_shows_the_longest_latency_and_plain_warns_where_it_changes_nothing() {
    let (status, stdout, stderr) =
        sgt("run transfer --keys 9 --plain --think-us 5 --engine occ --threads 1 --seconds 0.01");
    assert_eq!(status, 0);
    let lines: Vec<&str> = stdout.lines().collect();
    assert_eq!(
        lines[0],
        "transfer: 9 accounts, θ 0, 5 µs of thinking, plain updates"
    );
    assert!(lines[2].contains("max µs"));
    assert!(
        stderr.starts_with("warning: --plain affects only"),
        "{stderr}"
    );
}

#[test]
fn the_graph_and_isolation_are_reported_where_they_apply() {
    let lines = json(
        "run transfer --keys 9 --engine store,stm --graph lock-free --isolation serializable \
         --threads 2 --seconds 0.01",
    );
    assert_eq!(lines[0]["graph"], "lock-free");
    assert_eq!(lines[0]["isolation"], "serializable");
    assert_eq!(lines[1].get("graph"), None);
}

#[test]
fn a_broken_invariant_exits_1_and_names_the_engine() {
    let broken = "write-skew --keys 1 --engine mutex,none --json";
    for line in [
        format!("simulate {broken} --clients 4 --steps 1000"),
        format!("run {broken} --threads 4 --work-us 20 --seconds 0.3"),
    ] {
        let (status, stdout, stderr) = sgt(&line);
        assert_eq!(status, 1, "{line}");
        let verified: Vec<_> = stdout
            .lines()
            .map(|l| l.contains(r#""verified":true"#))
            .collect();
        assert_eq!(verified, [true, false]);
        assert!(
            stderr.starts_with("error: engine none broke an invariant"),
            "{stderr}"
        );
    }
}

#[test]
fn bad_values_get_one_line_and_exit_2() {
    let cases = [
        ("run", "<WORKLOAD>"),
        ("run bank", "smallbank"),
        ("run ycsb --engine store,mvcc", "'mvcc'"),
        ("run ycsb --graph sequential", "lock-free"),
        ("run ycsb --isolation snapshot", "serializable"),
        ("run ycsb --threads 0", "--threads"),
        ("run ycsb --threads 1,,2", "--threads"),
        ("run ycsb --threads 1000000", "--threads"),
        ("run ycsb --seconds NaN", "--seconds"),
        ("run ycsb --seconds -1", "--seconds"),
        ("run ycsb --theta NaN", "--theta"),
        ("run ycsb --writes 50", "--writes"),
        ("run ycsb --work-us inf", "--work-us"),
        ("run ycsb --think-us -1", "--think-us"),
        ("run ycsb --think-us 10001", "from 0 to 10000"),
        ("run ycsb --seed x", "--seed"),
        ("run ycsb --ops 0", "--ops"),
        ("run ycsb --keys 0", "--keys"),
        ("run ycsb --keys 15", "more operations than keys"),
        ("run transfer --keys 1", "more operations than keys"),
        ("run smallbank --keys 2000000000", "memory"),
        ("run smallbank --keys 18446744073709551615", "memory"),
        ("run tpcc --warehouses 65535", "memory"),
        ("run tpcc --warehouses 0", "--warehouses"),
        ("run tpcc --engine 2pl", "only on store and mutex"),
        (
            "run ycsb --plot no/such/folder.svg",
            "cannot write the plot",
        ),
        ("simulate ycsb --plot plot.png", "SVG"),
        ("simulate ycsb --clients 0", "--clients"),
        ("simulate ycsb --steps 0", "--steps"),
        ("simulate ycsb --think-us 1", "--think-us"),
        ("simulate ycsb --plain", "--plain"),
        ("simulate ycsb --threads 2", "--threads"),
    ];
    for (line, cause) in cases {
        let (status, stdout, stderr) = sgt(line);
        assert_eq!((status, stdout.as_str()), (2, ""), "{line}");
        assert_eq!(stderr.lines().count(), 1, "{line}: {stderr}");
        assert!(
            stderr.starts_with("error: ") && stderr.contains(cause),
            "{line}: {stderr}"
        );
    }
}

#[test]
fn a_flag_without_effect_gets_a_warning() {
    let (status, _, stderr) = sgt(
        "simulate transfer --keys 9 --engine 2pl --steps 9 --work-us 2 --writes 1 --graph lazy",
    );
    assert_eq!(status, 0);
    let warned: Vec<_> = stderr
        .lines()
        .flat_map(|line| line.split(' ').nth(1))
        .collect();
    assert_eq!(warned, ["--work-us", "--writes", "--graph"]);
}

#[test]
fn one_seed_gives_one_simulation() {
    let run = |seed| {
        let lines = json(&format!(
            "simulate ycsb --keys 500 --theta 0.6 --clients 2,32 --steps 10000 --seed {seed}"
        ));
        let without_seed = |mut line: Value| {
            line["seed"].take();
            line
        };
        Vec::from_iter(lines.into_iter().map(without_seed))
    };
    let first = run(1);
    assert_eq!(first, run(1));
    assert_ne!(first, run(2));
    for line in first {
        let has_graph = ["scheduler", "store", "stm"].contains(&line["engine"].as_str().unwrap());
        let peak = line["peak_vertices"].as_u64();
        assert_eq!(peak >= line["clients"].as_u64(), has_graph, "{line}");
    }
}

#[test]
fn a_plot_has_a_point_for_each_result_in_each_panel() {
    for (line, panels) in [
        ("run transfer --threads 1,2,3 --seconds 0.01", 3),
        ("simulate transfer --clients 1,2,3 --steps 99", 2),
    ] {
        let file = format!("{}/{panels}-panels.svg", env!("CARGO_TARGET_TMPDIR"));
        let mut command = command(&format!("{line} --keys 9 --engine store,occ --plot"));
        assert_eq!(outcome(command.arg(&file).output().unwrap()).0, 0);
        let svg = std::fs::read_to_string(&file).unwrap();
        std::fs::remove_file(file).unwrap();
        let in_legend = 2;
        assert_eq!(svg.matches("<circle").count(), panels * 2 * 3 + in_legend);
    }
}

#[test]
fn a_closed_pipe_is_no_error() {
    for line in [
        "run transfer --keys 9 --engine mutex --seconds 0.01",
        "simulate transfer --keys 9 --steps 9 --json",
        "run --help",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let (status, _, stderr) = outcome(command(line).stdout(writer).output().unwrap());
        assert_eq!((status, stderr.as_str()), (0, ""), "{line}");
    }
}

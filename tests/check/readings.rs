//! Input that could be read in more than one way.

use serde_json::{Value, json};

use super::inputs::assert_refused;
use super::{check, judge};

fn judge_with(flag: &str, schedule: &str) -> Value {
    check(&["--json", flag], schedule).objects().remove(0)
}

fn reading(answer: &Value) -> (&str, bool) {
    (
        answer["reading"].as_str().unwrap(),
        answer["serializable"] == true,
    )
}

#[test]
fn a_history_with_versions_is_judged_as_one() {
    for (text, serializable) in [
        ("r1(a0) r2(b0) w2(a2) c2 w1(b1) c1", false),
        ("r1(a₀) r2(b₀) w2(a) w1(b)", false),
        (r"$r_1[a_{0}] r_2[a_0] w_1[a_1] w_2[a_2]$", false),
        ("w0(a0) c0 r1(a0=5) w2(a2=6) w2(b2) c2 r1(b2)", false),
        ("r1(a_init) r2(a_init) w1(a_1) w2(a_2) r2(b1)", false),
        ("w1(a1) w1(b1) w2(a2) w2(b2) r3(a1) r3(b2)", false),
        ("r1(a0) w2(a2) c2 r1(a2)", false),
        // An old version is what makes this one serializable, and another order of versions the next.
        ("r1(a0) w2(a2) w2(b2) c2 r1(b0) c1", true),
        ("r1(a0) w2(a2) w1(a1)", true),
    ] {
        let answer = judge(text);
        assert_eq!(reading(&answer), ("versions", serializable), "{text}");
        assert!(answer["warnings"].to_string().contains("--versions no"));
        assert_eq!(reading(&judge_with("--versions=no", text)), ("plain", true));
    }
    let text = check(&[], "r1(a0) r2(b0) w2(a2) w1(b1)").stdout;
    assert!(
        text.contains("multi-version history.\nOne-copy serializable: no\n"),
        "{text}"
    );
    let dirty = judge("w1(a1) r2(a1) r3(a0) a1 c2");
    assert_eq!(dirty["impossible_read"][1]["operation"], "r2(a1)");
    assert_eq!([&dirty["serializable"], &dirty["recoverable"]], [false; 2]);
}

#[test]
fn numbered_items_that_cannot_be_versions_stay_items() {
    for (text, serializable) in [
        ("r1(k1) r2(k2) w1(k2) w2(k1)", false),
        ("r1(k1) w1(k1) r2(k2) w2(k2)", true),
        ("r1(k7) w2(k7) w1(k7)", false),
        ("w1(k0) w2(k0) w2(k1) w1(k1)", false),
        ("r1(10) w2(11) w1(12)", true),
        ("w1(k1) c1 w2(k2) c2 r3(k1) r3(k2) c3", true),
        ("w1(k1) w2(k2) r1(k2)", true),
        ("w1(k1) r1(k0)", true),
        ("w1(k1) w2(k2) w1(k1)", true),
        ("w1(k1) w2(k2) c1 c2", true),
        ("w1(k1) w1(k2) c1 r2(k1)", true),
        ("r1(k1) r2(k1) w1(k2) w2(k3)", true),
    ] {
        assert_eq!(reading(&judge(text)), ("plain", serializable), "{text}");
    }
    let run = check(&["--versions=yes"], "r1(k1) w1(k1)");
    assert_refused(&run, "a write of a new version");
    let from_one = judge_with("--versions=yes", "r1(k1) r2(k1) w1(k2) w2(k3)");
    assert_eq!(reading(&from_one), ("versions", false));
}

#[test]
fn where_versions_are_in_doubt_and_decide_the_verdict_it_asks() {
    for text in ["r1(a0) r2(a0) w2(a1) w1(a2)", "r1(a) r2(a) w1(a1) w2(a2)"] {
        assert_refused(&check(&[], text), "--versions yes or --versions no");
        assert_eq!(
            reading(&judge_with("--versions=yes", text)),
            ("versions", false)
        );
        assert_eq!(reading(&judge_with("--versions=no", text)), ("plain", true));
    }
}

#[test]
fn locks_stand_for_accesses_where_there_are_no_others() {
    for (text, read_as) in [
        (
            "rl1(k) u1(k) wl2(k) u2(k) wl1(k) c1",
            "r1(k) w2(k) w1(k) c1",
        ),
        ("l1(k); u1(k); l2(k); u2(k)", "w1(k) w2(k)"),
        (
            "T1: lock-S(k), T2: lock-S(k), T1: Lock_X(m)",
            "r1(k) r2(k) w1(m)",
        ),
        ("T1 locks k\nT1 unlocks k\nT2 locks k", "w1(k) w2(k)"),
        ("T1|T2\nS(k)|\n|X(m)", "r1(k) w2(m)"),
    ] {
        let answer = judge(text);
        assert_eq!(
            [&answer["reading"], &answer["schedule"]],
            ["locks", read_as]
        );
        assert!(answer["warnings"].to_string().contains("--locks no"));
    }
    let only = "wl1(k) u1(k) wl2(k) u2(k) wl1(k) c1";
    assert_eq!(reading(&judge(only)), ("locks", false));
    assert_eq!(judge_with("--locks=no", only)["schedule"], "c1");

    assert_eq!(judge("w1(k) xl2(m) u2(m) a2")["schedule"], "w1(k) a2");
    let mixed = "r1(k) wl2(k) u2(k) w1(k)";
    assert_refused(
        &check(&[], mixed),
        "by T2, found only lock steps; --locks yes",
    );
    assert_eq!(reading(&judge_with("--locks=yes", mixed)), ("locks", false));
    assert_eq!(reading(&judge_with("--locks=no", mixed)), ("plain", true));
    assert_eq!(
        judge("xl1(k) w1(k) sl2(k)")["schedule"],
        "w1(k)",
        "T2 is waiting"
    );
}

#[test]
fn what_could_mean_two_things_is_refused_with_the_way_to_write_it() {
    for (text, cause) in [
        (
            "r1(k) r29k) w1(k) w2(k)",
            "column 7: expected an opening bracket",
        ),
        (
            "(r1(k)\nr29k), w1(k))",
            "line 2, column 1: expected an opening bracket",
        ),
        ("r10(k) c1) w2(k)", "an opening bracket"),
        (
            "r1(k) w1(k) w2(k)\nw2(k) r1(k) w1(k)",
            "repeats a step of line 1",
        ),
        (
            "Exercise 3\n- r1(k); r2(k);\n\n- r1(k); w3(m); r2(k);",
            "such as `S1:`",
        ),
        (
            "T1 T2\nRead(A)\nWrite(A)\nWrite(A)",
            "the columns were lost",
        ),
        (
            "| T1 | T2 |\n| Read(A) |\n| Write(A) |",
            "the columns were lost",
        ),
        ("T1\tT2\nRead(A) Write(A)", "the columns were lost"),
        (
            "T1\tT2\nRead(A)\nWrite(A)\nCommit\tCommit",
            "the columns were lost",
        ),
        (
            "Time T1 T2\nt1 Read(A)\nt2 Write(A)",
            "the columns were lost",
        ),
        (
            "<r1(k), w2(k)>\n<w2(k), r1(k)> # ->\nr1(k)",
            "repeats a step",
        ),
        ("ul1(K) sl1(M)", "uses or unlocks"),
        ("T1|T2\nA := 5|\n|R(A)", "by T1, found only local work"),
        ("l1(K) l2(K) e2(K)", "r and w for reads and writes"),
        ("l1(K) l2(K) c1 c2", "uses or unlocks"),
        ("lock1(K:S) lock2(K:S)", "mode in its name"),
        ("Ra(K) Wb(K)", "a number for each transaction"),
        ("1. r1(k) 2. w2(k)", "may only open its line"),
        ("w1 k' r2 k", "an operation"),
    ] {
        assert_refused(&check(&[], text), cause);
    }
}

#[test]
fn their_neighbours_are_read() {
    for text in [
        "H: r1(K) w2(K)\nr1(K) w2(M)",
        "H:\nr1(K) w2(K)\nr1(K) w2(M)",
        "r1(K), w2(K),\nr1(K), w2(M)",
        "r1(K) w2(K)\nr1(K) w2(M)",
        "{ (r1 K, w2 K,\nr1 K, w2 M) }",
        "r1(K)) w2(K) r1(K) w2(M)",
        "h = 'r1(K) w2(K) r1(K) w2(M)';",
        "‘r1(K) w2(K) r1(K) w2(M)’",
        "H: r1(K) -- w2(K) -- now it differs\n-- and again\nT1: read K -- T2: write M",
        "T1|T2\nread(K, c1)|\n|write(K,a2)\nread(K,r1)|\n|write(M, w2)",
    ] {
        assert_eq!(judge(text)["schedule"], "r1(K) w2(K) r1(K) w2(M)", "{text}");
    }
    assert_eq!(
        judge("T1: read abc -- write balance")["schedule"],
        "r1(abc) w1(balance)"
    );
    assert_eq!(judge("T1,T2\nR(K),")["schedule"], "r1(K)");
    assert_eq!(
        judge("s1; s2; r1(K); s3 w3(K)")["schedule"],
        "b1 b2 r1(K) b3 w3(K)"
    );
    for (text, warning) in [
        ("{r1(K) w2(K)", "never closed"),
        ("r1(K) w2(M)\nw1(M) w2(K)", "continues"),
    ] {
        assert!(check(&[], text).stderr.contains(warning), "{text}");
    }
}

#[test]
fn a_schedule_in_place_of_a_file_gets_a_hint() {
    for name in ["r1(x) w2(x)", "R1X W2X", "r1(x) q2(x)"] {
        assert_refused(&check(&[name], ""), "put --schedule before it");
    }
    assert!(!check(&["sheet1.txt"], "").stderr.contains("--schedule"));
}

#[test]
fn it_answers_what_exercises_go_on_to_ask() {
    let blind = "r1(x) w2(x) w1(x) w3(x)";
    let expected = "
Edges of the precedence graph: 4
  T1 -> T2  read-write on x: r1(x) at step 1 comes before w2(x) at step 2
  T1 -> T3  write-write on x: w1(x) at step 3 comes before w3(x) at step 4
  T2 -> T1  write-write on x: w2(x) at step 2 comes before w1(x) at step 3
  T2 -> T3  write-write on x: w2(x) at step 2 comes before w3(x) at step 4
Serial orders: 0
View-serializable: yes
  Serial order: T1, T2, T3
";
    let run = check(&["--all"], blind);
    assert!(
        run.status == 1 && run.stdout.contains(expected),
        "{}",
        run.stdout
    );
    let answer = judge(blind);
    assert_eq!(answer["edges"].as_array().unwrap().len(), 4);
    assert_eq!(
        [&answer["view_serializable"], &answer["view_order"]],
        [&json!(true), &json!([1, 2, 3])]
    );
    let answer = judge("w3(x) r2(x) r1(x)");
    assert_eq!(answer["serial_orders"], json!([[3, 1, 2], [3, 2, 1]]));
    assert_eq!(answer["serial_orders_complete"], true);
}

#[test]
fn several_schedules_are_clusters_of_one_graph() {
    let expected = r#"digraph precedence {
subgraph cluster_1 {
  label="S1\nconflict-serializable";
  s1_T1 [label="T1"];
  s1_T2 [label="T2"];
  s1_T1 -> s1_T2 [label="r1(x), w2(x)"];
}
subgraph cluster_2 {
  label="S2\nconflict-serializable";
  s2_T1 [label="T1"];
}
}
"#;
    assert_eq!(
        check(&["--dot"], "S1: r1(x) w2(x)\nS2: r1(x)").stdout,
        expected
    );
}

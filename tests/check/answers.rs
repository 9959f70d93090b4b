//! What the command says of a schedule.

use serde_json::{Value, json};

use super::{check, finish, fixture, judge, spawn};

#[test]
fn each_fixture_gets_its_verdicts_and_exit_status() {
    let cases = [
        (
            "exercises.txt",
            1,
            json!([
                [null, true, true, true],
                [[3, 1, 2], true, false, false],
                [[2], false, false, false],
            ]),
        ),
        ("ring.tex", 1, json!([[null, true, true, true]])),
        ("timeline.txt", 0, json!([[[2, 1, 3], true, true, true]])),
        ("transfer.md", 0, json!([[[1, 2], true, false, false]])),
        ("write-skew.csv", 1, json!([[null, true, true, true]])),
    ];
    for (name, status, expected) in cases {
        let run = check(&["--json", fixture(name).to_str().unwrap()], "");
        let verdicts = |object: &Value| {
            assert_eq!(object["serializable"], object["cycle"].is_null());
            json!(["serial_order", "recoverable", "cascadeless", "strict"].map(|key| &object[key]))
        };
        let verdicts: Value = run.objects().iter().map(verdicts).collect();
        assert_eq!((run.status, verdicts), (status, expected), "{name}");
    }
}

#[test]
fn the_json_names_the_operations_behind_each_edge_and_offence() {
    let answer = judge("H: w1(x) r2(x)\nr2(y) c2 w1(y)");
    let at = |step, operation, line, column| json!({"step": step, "operation": operation, "line": line, "column": column});
    let (write, read) = (at(1, "w1(x)", 1, 4), at(2, "r2(x)", 1, 10));
    let late = [at(3, "r2(y)", 2, 1), at(5, "w1(y)", 2, 10)];
    let cycle = json!([
        {"from": 1, "to": 2, "kind": "write-read", "item": "x", "operations": [write, read]},
        {"from": 2, "to": 1, "kind": "read-write", "item": "y", "operations": late},
    ]);
    let violations = json!({
        "recoverable": [write, read, at(4, "c2", 2, 7)],
        "cascadeless": [write, read],
        "strict": [write, read],
    });
    assert_eq!(answer["label"], "H");
    assert_eq!(answer["cycle"], cycle);
    assert_eq!(answer["cycle_is_shortest"], true);
    assert_eq!(answer["violations"], violations);
    assert_eq!(answer["unfinished"], json!([1]));
}

#[test]
fn an_aborted_transaction_is_left_out_and_an_unfinished_one_counts() {
    assert_eq!(judge("r1(x) w2(x) w1(x) a2")["serial_order"], json!([1]));
    assert_eq!(judge("r1(x) w2(x) w1(x) c1")["serializable"], false);
}

#[test]
fn dot_marks_the_cycle_and_keeps_a_label_as_text() {
    let run = check(
        &["--dot"],
        r#"A "b" &lt;\N: r1(x) w2(x) w1(x) r3(x) w4(x) a4"#,
    );
    let expected = r#"digraph precedence {
  label="A \"b\" &amp;lt;\\N\nnot conflict-serializable";
  T1;
  T2;
  T3;
  T1 -> T2 [label="r1(x), w2(x)", color=red, fontcolor=red];
  T2 -> T1 [label="w2(x), w1(x)", color=red, fontcolor=red];
  T1 -> T3 [label="w1(x), r3(x)"];
  T2 -> T3 [label="w2(x), r3(x)"];
}
"#;
    assert_eq!((run.status, run.stdout.as_str()), (1, expected));
}

#[test]
fn dot_stays_linear_on_a_hot_item_and_says_what_it_leaves_out() {
    let schedule: String = (1..=5000).map(|t| format!("w{t}(x) ")).collect();
    let dot = check(&["--dot"], schedule).stdout;
    assert_eq!(dot.matches(" -> ").count(), 4999);
    assert!(dot.contains("edges that a path implies are left out"));
}

#[test]
fn a_closed_pipe_keeps_the_exit_status() {
    let mut child = spawn(&[]);
    drop(child.stdout.take());
    let run = finish(child, b"S1: r1(x) w2(x)\nS2: r1(x) w2(x) w1(x)");
    assert_eq!((run.status, run.stderr.as_str()), (1, ""));
}

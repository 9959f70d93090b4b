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

#[test]
fn the_text_explains_each_verdict_and_each_step() {
    let run = check(&["--schedule", "r1(x) w2(x) r3(x) c3 w1(x) c2"], "");
    let expected = "\
Schedule: r1(x) w2(x) r3(x) c3 w1(x) c2

Conflict-serializable: no
  Shortest cycle: T1 -> T2 -> T1
    T1 -> T2  read-write on x: r1(x) at step 1 comes before w2(x) at step 2
    T2 -> T1  write-write on x: w2(x) at step 2 comes before w1(x) at step 5
  Unfinished, but counted: T1
Recoverable: no
  r3(x) at step 3 reads from w2(x) at step 2; T3 commits at step 4, but T2 commits only at step 6
Cascadeless: no
  r3(x) at step 3 reads from w2(x) at step 2, before T2 has committed
Strict: no
  r3(x) at step 3 reads from w2(x) at step 2, before T2 has committed or aborted

What the scheduler does:
    1  r1(x)  runs
    2  w2(x)  runs
    3  r3(x)  waits for T2
    4  c3     is queued while T3 waits
    5  w1(x)  aborts T1: it would close a cycle
                T1 -> T2  read-write on x
                T2 -> T1  write-write on x
    6  c2     runs
    3  r3(x)  runs after the wait
    4  c3     runs after the wait
  Committed: T2, T3
  Aborted: T1
";
    assert_eq!((run.status, run.stdout.as_str()), (1, expected));
}

#[test]
fn the_json_lists_what_the_scheduler_does() {
    let expected = json!({
        "complete": true,
        "committed": [7],
        "aborted": [9],
        "steps": [
            {"step": 1, "transaction": 7, "operation": "w7(x)", "outcome": "runs"},
            {"step": 2, "transaction": 9, "operation": "w9(y)", "outcome": "runs"},
            {"step": 3, "transaction": 7, "operation": "r7(y)", "outcome": "waits", "waits_for": 9},
            {"step": 4, "transaction": 9, "operation": "w9(x)", "outcome": "aborts", "cycle": [
                {"from": 9, "to": 7, "kind": "write-read", "item": "y"},
                {"from": 7, "to": 9, "kind": "write-write", "item": "x"},
            ]},
            {"step": 3, "transaction": 7, "operation": "r7(y)", "outcome": "runs"},
            {"step": 5, "transaction": 9, "operation": "c9", "outcome": "dropped"},
            {"step": null, "transaction": 7, "operation": "c7", "outcome": "runs"},
        ],
    });
    assert_eq!(judge("w7(x) w9(y) r7(y) w9(x) c9")["scheduler"], expected);
}

#[test]
fn a_replay_that_stops_says_so_and_the_verdict_stands() {
    let all = |verb| (1..=20_000).map(move |t| format!("{verb}{t}(x) "));
    let schedule: String = all('r').chain(all('w')).collect();
    let run = check(&[], &schedule);
    assert_eq!(run.status, 1);
    assert!(run.stdout.contains("Shortest cycle: T1 -> T2 -> T1\n"));
    assert!(
        run.stdout
            .contains("Stopped here, at the replay's work limit")
    );
    assert_eq!(judge(&schedule)["scheduler"]["complete"], false);
}

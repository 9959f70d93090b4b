//! Input that was easy to misread: it gets the verdict that its writer meant, or a refusal with the cause.

use super::inputs::assert_refused;
use super::{check, judge};

#[track_caller]
fn assert_all_refused(cause: &str, texts: &[&str]) {
    for text in texts {
        println!("{text}");
        assert_refused(&check(&[], text), cause);
    }
}

/// Checks the schedules that each text is read as, parted by ` / `.
#[track_caller]
fn assert_all_read(expected: &str, texts: &[&str]) {
    for text in texts {
        let run = check(&["--json"], text);
        let answers = run.objects();
        let read = Vec::from_iter(
            answers
                .iter()
                .map(|answer| answer["schedule"].as_str().unwrap()),
        );
        assert_eq!(read.join(" / "), expected, "{text}\n{}", run.stderr);
    }
}

#[test]
fn an_aborted_or_intermediate_version_that_may_be_an_item_needs_the_flag() {
    for text in [
        "w3(k3) r4(k3) c4 a3",
        "w₁(k₁) a₁ r₂(k₁)",
        "w2(bal_2, 7) r1(bal_2, 7) a2 c1",
        "w1(k.1) r2(k.1) a1",
        "w2(k2.1) w2(k2.2) c2 r1(k2.1) c1",
        "w2(k_{2.1}) r1(k_{2.1}) w2(k_2)",
        "w2(k2a) r1(k2a) w2(k2b)",
        "w2(k₂¹) r1(k₂¹) w2(k₂²)",
        "w2(k2) r1(k2) w2(k2')",
    ] {
        assert_all_refused("--versions yes or --versions no", &[text]);
        let status = |flag| check(&[flag], text).status;
        assert_eq!(
            ["--versions=yes", "--versions=no"].map(status),
            [1, 0],
            "{text}"
        );
    }
}

#[test]
fn a_read_of_version_zero_shows_that_they_are_versions() {
    let text = "r2(k0) w2(k2.1) r1(k2.1) w2(k2.2) c2 c1";
    let answer = judge(text);
    assert_eq!(
        [&answer["reading"], &answer["schedule"]],
        ["versions", text]
    );
    assert_eq!(answer["serializable"], false);
    assert_eq!(
        judge("r2(k0) w2(k2.1) w2(k2.2) r1(k2)")["serializable"],
        true
    );
    assert_eq!(judge("r1(m0) w2(k2) r1(k2) a2")["serializable"], false);
    let unwritten = check(&["--versions=yes"], "w1(k1.1) r2(k1.2)");
    assert_refused(&unwritten, "one that has been written");
}

#[test]
fn items_with_such_names_keep_their_verdict() {
    for text in [
        "w1(k1) r2(k1) c1 c2",
        "w1(k1) r2(k1) a1 a2",
        "r1(k1) w1(k1) r2(k1) a1 c2",
        "w2(k1) r3(k1) a2 c3",
        "w1(k) r2(k) a1 w2(m2)",
        "w1(s4.1) r2(s4.1) w1(s4.2)",
        "w1(s1.2) r2(s1.2) w1(s1.1)",
        "w1(s1.1) w1(s1.2) r2(s1.2)",
        "r1(t.a) w2(t.b) w1(t.b) r2(t.c) w3(t)",
    ] {
        let answer = judge(text);
        assert_eq!(answer["reading"], "plain", "{text}");
        assert_eq!(answer["serializable"], true, "{text}");
    }
}

#[test]
fn a_version_order_is_refused_as_one() {
    assert_all_refused(
        "looks like a version order",
        &[
            "w1(k1) w2(k2) c1 c2 [k2 << k1]",
            r"$w_1(k_1) w_2(k_2) \quad k_2 \prec k_1$",
            "w1(k1) w2(k2) {k2, k1}",
            "w1(k1) w2(k2)\norder: k2 ≪ k1",
            "Version order k2 < k1\nw1(k1) w2(k2)",
            "H (k2 << k1): w1(k1) w2(k2)",
            "w1(a1) w2(a2) [a2 << a1]",
            "w1(c1) w2(c2)\n(c2 < c1)",
        ],
    );
    assert_all_read(
        "w1(a1) w2(a2) a1 a2",
        &["w1(a1) < w2(a2) < a1 < a2", "w1(a1) w2(a2) a1 a2"],
    );
    for text in ["w1(k1) w2(k2) # k2 << k1", "% k2 << k1\nw1(k1) w2(k2)"] {
        assert!(
            check(&[], text)
                .stderr
                .contains("the version order in it was left out")
        );
    }
}

#[test]
fn a_predicate_is_refused_as_one() {
    assert_all_refused(
        "Predicates are not read",
        &[
            "r1[Adults] w2[add bob to Adults]",
            "r1(S) w2(k ∈ S)",
            "r1(age >= 18) w2(bob)",
            "r1(Team=red: k0; m0)",
            "r1(S: k0) w2(k2)",
            "r1(S) w2(k -> S) r1(S)",
            "r1(S) w2(k) in S",
            "r1(S) d2(k)",
            "T1|T2\nread(S)|\n|INSERT k INTO S",
        ],
    );
    assert_all_refused(
        "(t)` covers `t",
        &["r1(t) w2(t.k) r1(t)", "r1(t[3]) w2(t) w1(t[3])"],
    );
    assert_all_read(
        "r1(k) w2(m)",
        &["r1(k=m) w2(m := k)", "r1(k: k0) w2(m -> v)"],
    );
}

#[test]
fn a_label_may_have_the_shape_of_an_operation() {
    assert_all_read(
        "r1(k) w2(k) / w2(m) r1(m)",
        &[
            "C1: r1(k) w2(k)\nC2: w2(m) r1(m)",
            "A3. r1(k) w2(k)\nA4. w2(m) r1(m)",
            "R1) r1(k) w2(k)\nR2) w2(m) r1(m)",
            "[A1] r1(k) w2(k)\n[A2] w2(m) r1(m)",
            "P2: r1(k) w2(k)\nA5B (write skew): w2(m) r1(m)",
            "W1:\nT1,T2\nR(k),\n,W(k)\nW2:\nT1,T2\n,W(m)\nR(m),",
        ],
    );
    assert_eq!(judge("A1 = r1(k) w2(k)")["label"], "A1");
    assert_all_read(
        "r1(k) c1 w2(k) r3(k)",
        &["r1(k).\nc1. w2(k). r3(k).", "R1: k\nC1\nW2: k, R3: k"],
    );
    assert_all_refused(
        "could be either",
        &["r1(k) w2(k)\nC1: w2(m)", "r1(k)\nA1. w2(m) r3(m)"],
    );
    assert_all_refused(
        "a label",
        &[
            "A1 r1(k) w2(k)",
            "A7\nr1(k) w2(k)\nA8\nw2(m) r1(m)",
            "Anomaly A1: r1(k) w2(k)",
        ],
    );
}

#[test]
fn a_timeline_may_count_its_steps_in_any_rising_numbers() {
    let rows = "T1;R(k);;W(k)\nT2;;W(k);";
    for ruler in [
        ";0;1;2",
        "Time;10;20;30",
        "Zeit:;0;5;7",
        ";t=0;t=0.5;t=1",
        ";9:59;10:00;10:01",
        "Time;t0;t1;t2",
    ] {
        assert_all_read("r1(k) w2(k) w1(k)", &[&format!("{ruler}\n{rows}")]);
    }
    assert_all_read(
        "r1(k) w2(k) w1(m) r2(m)",
        &[
            ",t1,t2\nT1,R(k),\nT2,,W(k)\n,t3,t4\nT1,W(m),\nT2,,R(m)",
            "Time,t0,t1,t2,t3\nT1,R(k),,W(m),\nT2,,W(k),,R(m)",
        ],
    );
    assert_all_refused(
        "rising from left to right",
        &[&format!(";2;1;0\n{rows}"), "r1(k)\n10 20"],
    );
    assert_all_refused("to count on", &[&format!(";0;1;2\n{rows}\n;0;1;2\n{rows}")]);
    assert_all_refused(
        "times and transactions to differ",
        &["Time,T0,T1,T2\nT1,R(k),,W(m)"],
    );
}

#[test]
fn a_value_outside_brackets_is_refused_as_one() {
    assert_all_refused(
        "as in w1(x=5)",
        &[
            "T2: write k := 9",
            "T2: write k <- k + 1",
            "T2: read k ⇒ 9",
            "T2: read k gives 9",
            "r1(k) -> 9, w2(k) -> 10",
            "w1 k=9",
            "T1|T2\nwrite balance = 9|",
            "T1: read k\nT2: read k\nT2: k = 9\nT1: k = 8",
            "r1(k) = 'v'",
        ],
    );
    assert_all_refused(
        "`commit` or `abort` in full",
        &["T1: read k → a\nT2: write k"],
    );
    assert_all_refused("no variable before it", &["T1: v := read(k)"]);
    assert_all_refused("found `k` as well", &["r1(v := k) w2(k)"]);
    assert_all_read("r1(k) a1", &["T1: R(k) → A", "T1: read k → abort"]);
}

#[test]
fn a_heading_in_any_language_is_asked_for_its_colon() {
    for heading in [
        "Zadanie #",
        "Задача №#",
        "第#题",
        "#. feladat",
        "Exercice #(a)",
        "Nr. #",
    ] {
        let sheet = |end| {
            let [one, two] = ["1", "2"].map(|number| heading.replace('#', number));
            format!("{one}{end}\nr1(k) w2(k)\n{two}{end}\nw2(m) r1(m)")
        };
        assert_all_refused("looks like a heading: end a label with `:`", &[&sheet("")]);
        assert_all_read("r1(k) w2(k) / w2(m) r1(m)", &[&sheet(":")]);
    }
    assert_all_refused(
        "looks like a label or a bullet",
        &["Zadanie 1. r1(k) w2(k)", "◦ r1(k) w2(k)", "iv) r1(k) w2(k)"],
    );
}

#[test]
fn a_row_with_a_bad_cell_is_no_heading() {
    assert_all_refused(
        "column 3: expected an operation such as",
        &["Step,T1,T2\n1,lesen,"],
    );
}

#[test]
fn lines_that_are_set_apart_need_labels_if_a_verdict_depends_on_it() {
    assert_all_refused(
        "continues the schedule above or starts another",
        &[
            "- w1(k) r2(k)\n- w2(m) r1(m)",
            "Sheet 4:\n• w1(k)\n  r2(k)\n• w2(m)\n  r1(m)",
            "w1(k) r2(k)\n\nw2(m) r1(m)",
            "1\nw1(k) r2(k)\n2\nw2(m) r1(m)",
            "# Tehtävä 1\nw1(k)\nr2(k)\n# Tehtävä 2\nw2(m)\nr1(m)",
            // Only the history has a cycle, and in the next only strictness differs.
            "- r1(k0) w2(k2)\n- r2(m0) w1(m1)",
            "- w1(k) r2(m)\n- w2(k) r1(n)",
        ],
    );
    assert_all_read(
        "w1(k) r2(k) w2(m) r1(m)",
        &[
            "S:\n- w1(k) r2(k)\n- w2(m) r1(m)",
            "- w1(k)\n- r2(k) w2(m)\n- r1(m)",
            "> w1(k) r2(k)\n> w2(m) r1(m)",
            "w1(k) -> r2(k)\n-> w2(m) -> r1(m)",
            "w1(k), r2(k),\n\nw2(m), r1(m)",
            "Step 1: w1(k) r2(k)\n\nStep 2: w2(m) r1(m)",
        ],
    );
    assert_all_read("r1(k) r2(k) r2(m) r1(m)", &["- r1(k) r2(k)\n- r2(m) r1(m)"]);
    assert_all_read(
        "w1(k) r2(k) w2(m) r2(k) c1",
        &["- w1(k) r2(k)\n- w2(m) r2(k) c1"],
    );
}

#[test]
fn labels_on_single_steps_do_not_make_schedules_of_them() {
    assert_all_refused(
        "another schedule or a step of the one above",
        &[
            "a) r1(k)\nb) w2(k)\nc) w1(k)",
            "Ann: r1(k)\nBen: r2(k) w2(k)\nAnn: w1(k)",
            "1. r1(k) r2(k)\n2. w1(k) w2(k)\n3. c1 c2",
        ],
    );
    assert_all_read("w1(k) / r2(k)", &["S1: w1(k)\nS2: r2(k)"]);
    assert_all_read(
        "w1(k) r2(k) / w2(m) r1(m)",
        &["a) w1(k) r2(k)\nb) w2(m) r1(m)"],
    );
}

//! Spellings, each with what it must be read as.

use crate::testing::parse;
use crate::testing::schedule;

const LOST_UPDATE: &str = "r1(A) w2(A) c2 w1(A) a1";

#[test]
fn plain_spellings_are_read_without_a_warning() {
    for text in [
        "r1(A)w2(A)c2w1(A)a1",
        "R1[A]; W2[A]; C2; W1[A]; A1;",
        "r 1 (A) w 2 ( A ) c 2 w 1 (A) a 1",
        "S = <r1(A), w2(A), c2, w1(A), a1>",
        "H := {r1{A} < w2{A} < c2 < w1{A} < a1}",
        "S1 r1(A) -> w2(A) --> c2 => w1(A) ⇒ a1",
        "r1[A]...w2[A]...c2…w1[A] · a1.",
        "S': r₁(A) → w₂(A) → c₂ → w₁(A) → a₁",
        "𝑟1(𝐴)\u{a0}𝑤2（A）， 𝑐2\u{200b} 𝑤1(𝐴) 𝑎1",
        "r<sub>1</sub>(A) **w2(A)** `c2` w_1(A) a_1",
        r"\[ S_{a} = \langle r_{1}(A)\;\mathrm{w}_2\left(A\right) \to c_2,\ w_{T_1}(A)~a_1 \rangle \]",
        "\\begin{align*}\nH &= r_1[A] \\quad w_2[A] \\\\\n& c_2\\, w_1[A] \\prec a_1\n\\end{align*}",
        "R1A, W2A, C2, W1A, A1",
        "r1 A w2 A c2 w1 A a1",
        "read1(A) write2(A) commit2 write1(A) rollback1",
        "read_item(T1, A); write_item(T2, A); commit(T2); write(1,A); abort T1",
        "R_T1(A) WT2(A) Commit_T2 W_T1(A) abort transaction 1",
        "r1[A=50] w2(A, -5) c2 w1(A := A*1.1 + (2 - B)) a1",
        "r1(A)=50 w2(A←'v') c2 w1(A:7) a1",
        "T1:R(A), T2:W(A), T2:Commit, T1:W(A), T1:Abort.",
        "T1: R(A), T2: W(A), C, T1: W(A), A",
        "T1.read(A) T2.write(A) T2.commit() T1.write(A) T1.rollback()",
        "(T1, R(A)), (T2, W, A), <T2 commit>, (T1, W(A)), (T1, abort)",
        "T1 reads A\nT2 writes A\nT2 commits\nT1 writes A\nT1 aborts",
        "1. T1: R(A)\n2. T2: W(A)\n3) c2\nStep 4: w1(A)\n(5) a1",
        "- r1(A)\n- w2(A)\n* c2\n• w1(A)\n- a1",
        "1,T1,R,A\n2,T2,W,A\n3,T2,C,\n4,T1,W,A\n5,T1,A,",
        "T1: R(A)\n        T2: W(A)\n        T2: Commit\nT1: W(A)\nT1: Abort",
        "# the reader is slow\nr1(A) w2(A) c2 // so far so good\n% and then\nw1(A) a1",
        "```text\nr1(A) w2(A) c2\nw1(A) a1\n```",
        "T1,T2\nR(A),\n,\"W(A,5)\"\n,Commit\nW(A,6)\nAbort,",
        "sep=;\nStep;t2;t1;\n1;;R(A);\n2;W(A); ;\n;;;\n3;C;;\n4;;W(A);\n5;;A;",
        "\tT1\tT2\nt1\tread(A)\nt2\t\twrite(A); commit\nt3\t\t\nt4\twrite A\nt5\trollback",
        "| # | **T1** | **T2** |\n|:-|:-:|--|\n| 1 | r1(A) | |\n| 2 | | W(A) |\n|3| |Commit T2|\n|4|W(A)|-|\n|5|Abort||",
        "T1 | T2\n---+---\nR(A) |\n | W(A)\n | C\nW(A) |\nAbort |",
        "┌────┬────┐\n│ T₁ │ T₂ │\n├────┼────┤\n│R(A)│    │\n│    │W(A)│\n│    │ C  │\n│W(A)│    │\n│ A  │    │\n└────┴────┘",
        "\\begin{tabular}{l|l}\n$T_1$ & $T_2$ \\\\ \\hline\nR(A) & \\\\\n& W(A) \\\\\n& Commit \\\\\nW(A) & \\\\\nAbort &\n\\end{tabular}",
        "   T1         T2\nread(A)\n           write(A)\n            commit\nwrite(A)\n abort",
        "T1 T2\nR(A)\n   W(A)\n   C\nW(A)\nA",
        "Time  Transaction 1  Transaction 2\n1     R(A)\n2                    W(A)\n3                    C\n4     W(A)\n5     Abort",
    ] {
        let schedule = schedule(text);
        assert_eq!(schedule.to_string(), LOST_UPDATE, "{text}");
        assert_eq!(schedule.warnings, [], "{text}");
    }
}

#[test]
fn a_choice_among_readings_gets_a_warning() {
    for (text, warning) in [
        (
            "CS 186, homework 4\n\nr1(A) w2(A) c2 w1(A) a1",
            "taken as a title",
        ),
        ("Write skew\nr1(A) w2(A) c2 w1(A) a1", "taken as a title"),
        (
            "Figure 17.3(a)\nr1(A) w2(A) c2 w1(A) a1",
            "taken as a title",
        ),
        (
            "Transactions T1, T2\nr1(A) w2(A) c2 w1(A) a1",
            "taken as a title",
        ),
        (
            "Txn,Op,Item\nT1,R,A\nT2,W,A\nT2,C\nT1,W,A\nT1,A",
            "taken as a title",
        ),
        ("r1(A) w2(A) c2\n3 w1(A) a1", "no other step has one"),
        ("c: r1(A) w2(A) c2 w1(A) a1", "not as an operation"),
        ("r1A w2Ac_2 w1Aabort1", "taken to be one letter"),
        ("# r3(A)\nr1(A) w2(A) c2 w1(A) a1", "is a comment"),
        (
            "Step,T1,T2\n#N/A,R(A),\n2,,W(A)\n3,,C\n4,W(A)\n5,A",
            "taken as a note",
        ),
        ("R1AW2AC2W1AA1", "taken to be one letter"),
        ("READ1(A,t) w2(A) c2 w1(A) a1", "one item and its value"),
        (
            "sl1(A) r1(A) u1(A) x2(A) w2(A) c2 u2(A) w1(A) a1",
            "lock step",
        ),
        (
            "T1: lock-S(A), R(A), unlock(A), T2: X(A), W(A), C, T1: W(A), A",
            "lock step",
        ),
        ("r1(A) w2(A) e2 c2 w1(A) a1", "not as a commit"),
        (
            "T1|T2\nR(A)|\nA := A - 50|\n|W(A)\n|display(A+B)\n|C\nW(A)|\nAbort|",
            "local work",
        ),
        (
            "T1,T2,Note\nR(A),,\n,W(A),blind\n,C\nW(A)\nAbort",
            "taken as a note",
        ),
        (
            "T1,T2,T3\nR(A)\n,W(A)\n,C\nW(A)\nAbort",
            "T3 has no operations",
        ),
        (
            "T2,T1\n,R(A)\nW(A)\nC,W(A)\n,Abort",
            "read from left to right",
        ),
        ("r1(A) w2(A)\n\nc2 w1(A) a1", "continues the schedule above"),
        ("1. r1(A)\n2. w2(A) c2\n3. w1(A) a1", "number a step"),
        ("T1: R(A)\nT2: W(A), C\nT1: W(A), Abort", "line by line"),
        ("T1: R(A)         W(A) Abort\nT2:      W(A) C", "timeline"),
        (
            "T1: R(A)\nT2:      W(A)\n\nT1:    W(A) Abort\nT2: C",
            "timeline",
        ),
        (
            "Time,1,2,3,4,5\nT1,R(A),,,W(A),Abort\nT2,,W(A),Commit,,",
            "timeline",
        ),
        (
            "| |t1|t2|t3|t4|t5|\n|T1|R(A)| | |W(A)|A|\n|T2| |W(A)|C| | |",
            "timeline",
        ),
        (
            "T1: r1(A); w1(A)\nT2: w2(A)\nS: r1(A) w2(A) c2 w1(A) a1",
            "definitions",
        ),
        (
            "T1 = r1(A) w1(A)\nT2 = w2(A)\nS = r1(A) w2(A) c2 w1(A) a1",
            "definitions",
        ),
    ] {
        let schedule = schedule(text);
        assert_eq!(schedule.to_string(), LOST_UPDATE, "{text}");
        let warnings = schedule.warnings;
        assert!(
            warnings.iter().any(|w| w.message.contains(warning)),
            "{text}\n{warnings:?}"
        );
    }
}

#[test]
fn items_that_may_be_one_are_kept_apart_with_a_warning() {
    for (text, warning) in [
        (
            "r1(x) w2(X)",
            "`x` and `X` differ only in letter case; they were taken as different items",
        ),
        ("r1(A) w2(\u{410})", "look alike"),
        ("r1(k_1) w2(k1)", "look alike"),
    ] {
        let schedule = schedule(text);
        assert_eq!(schedule.items.len(), 2);
        assert!(
            schedule.warnings[0].message.contains(warning),
            "{:?}",
            schedule.warnings
        );
    }
    assert_eq!(schedule("r1(é) w2(e\u{301})").items.len(), 1);
}

#[test]
fn warnings_of_one_kind_are_counted_after_the_first_few() {
    let warnings = schedule(&"rl1(x) r1(x) ".repeat(100)).warnings;
    assert_eq!(warnings.len(), 5);
    assert!(warnings[4].message.ends_with("(and 95 more like it)"));
}

#[test]
fn what_cannot_be_read_gets_its_place_and_what_was_expected() {
    for (text, line, column, expected) in [
        ("", 1, 1, "operations such as"),
        ("Only a title", 1, 13, "operations such as"),
        ("S1:\nS2: r1(x)", 1, 1, "none in `S1`"),
        ("S1: r1(x)\nS2:", 2, 1, "none in `S2`"),
        ("r1(x) q2(x)", 1, 7, "an operation"),
        ("r₁(é) $w_{2}(x$", 1, 16, "`)`"),
        ("r1(x] w2(x)", 1, 5, "`)`"),
        ("r1() w2(x)", 1, 4, "name of an item"),
        ("r1 w2(x)", 1, 4, "an item"),
        ("r1(x) =2", 1, 7, "an operation"),
        ("r1 c1", 1, 4, "an item"),
        ("r(x) w2(x)", 1, 1, "its transaction"),
        ("r1²(x)", 1, 3, "an item"),
        ("r99999999999999999999(x)", 1, 2, "64 bits"),
        ("r1(x,y)", 1, 6, "one item"),
        ("w1(x=5 r2(x) c1)", 1, 6, "a value"),
        ("w1[x=5 c1]", 1, 6, "a value"),
        ("r1(x) c1(x)", 1, 10, "an operation"),
        ("r1(x) x2(y) c1", 1, 7, "a lock step on an item"),
        ("r1(x) u2(x)", 1, 7, "a lock step on an item"),
        ("r1(x) <- w2(x)", 1, 7, "left to right"),
        ("r1(x) c1 w1(x)", 1, 10, "no more of T1 after c1"),
        ("a1 c1", 1, 4, "no more of T1 after a1"),
        ("r1(x) b1", 1, 7, "to begin before"),
        ("T1: r2(x)", 1, 1, "an operation of T1"),
        ("2. r1(x)\n1. w2(x)", 2, 1, "order of their numbers"),
        ("r1(x)\nand then\nw2(x)", 2, 1, "an operation"),
        ("r1(x)\n\nLost update\nw2(x)", 3, 1, "end a label with `:`"),
        ("r1(x)\n\nthe end", 3, 1, "start a comment with `#`"),
        ("T1,T2\nR(A),W(A)", 2, 6, "separate rows"),
        ("T1,T2\n,r1(A)", 2, 2, "an operation of T2"),
        ("T1,T2\nR(A),,W(A)", 2, 7, "under a heading"),
        ("T1,T2,Y3\n,,W(A)", 2, 3, "under a heading"),
        ("T1,T2\nR(A),\n,Comit\nS2: r1(x)", 3, 2, "an operation"),
        ("T1,T2\nR(A,W(A)", 2, 9, "closing"),
        ("T1|T2\nA := 1 commit|", 2, 3, "an operation"),
        ("T1\tT2\nR(A)\n        W(A)", 3, 9, "as in the header"),
        ("T1 | T2\n| R(A) | |", 2, 1, "as in the header"),
        ("T1          T2\n     R(A)", 2, 6, "under one heading"),
    ] {
        let error = parse(text).expect_err(text);
        assert_eq!(
            (error.position.line, error.position.column),
            (line, column),
            "{text}\n{error}"
        );
        assert!(
            error.message.starts_with("expected") && error.message.contains(expected),
            "{text}\n{error}"
        );
    }
}

#[test]
fn a_title_or_a_label_cannot_swallow_a_mistyped_operation() {
    for first in [
        "q1(x)",
        "r1(x",
        "r1x)y",
        "rr1(x)",
        "1(x)",
        "r(x)",
        "rl(x)",
        "E1X",
        "x1",
        "comit1",
        "Comit",
        "abrot T1",
        "raed(balance)",
        "raed1 balance",
        "raed (balance)",
        "T1 raeds balance",
        "T1: Raed(A)",
        "reed T1 balance",
        "Schedule q1(x)",
        "Schedule 1: raed x",
        "Consider r1(x)",
        "First T1 writes balance",
        "q1(x): c3",
        "q1[x=5]",
        "c1: c3",
        "Commit:",
        "#1(x)",
        "```r1(x",
        r"\foo{r1(x)}",
        r"\begin{q1(x)}",
    ] {
        for text in [
            format!("{first}\nw2(x) c2"),
            format!("w2(x)\n\n{first}\nS2: c2"),
        ] {
            assert!(parse(&text).is_err(), "{text}");
        }
    }
}

#[test]
fn labelled_schedules_are_kept_apart() {
    for (text, labels) in [
        ("S1: r1(x)\n  w2(x)\nS2: w1(y) r2(y)", ["S1", "S2"]),
        (
            "name,schedule\nS1,r1(x) w2(x)\n\"S2\",\"w1(y), r2(y)\"",
            ["S1", "S2"],
        ),
        ("S1: r1(x) w2(x); S2 = w1(y) r2(y)", ["S1", "S2"]),
        (
            "Homework\n\nLost update:\nr1(x) w2(x)\n\nPart two\nSchedule B\nw1(y) r2(y)",
            ["Lost update", "Schedule B"],
        ),
        (
            "## First\nr1(x) w2(x)\n# Schedule 2\nw1(y) r2(y)",
            ["First", "Schedule 2"],
        ),
        ("(a) r1(x) w2(x)\nb) H: w1(y) r2(y)", ["(a)", "b) H"]),
        ("1. r1(x) w2(x)\n2. w1(y) r2(y)", ["1", "2"]),
        (
            "S1,\nT1,T2\nR(x),\n,W(x)\nS2,\nT2,T1\n,W(y)\nR(y),",
            ["S1", "S2"],
        ),
        (
            "S1:\n|T1|T2|\n|R(x)||\n||W(x)|\nS2: w1(y) r2(y)",
            ["S1", "S2"],
        ),
    ] {
        let schedules = parse(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        let read: Vec<_> = schedules
            .iter()
            .map(|s| (s.label.as_deref(), s.to_string()))
            .collect();
        let expected = [
            (Some(labels[0]), "r1(x) w2(x)".into()),
            (Some(labels[1]), "w1(y) r2(y)".into()),
        ];
        assert_eq!(read, expected, "{text}");
    }
}

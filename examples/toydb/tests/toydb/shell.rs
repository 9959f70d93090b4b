//! Sessions at the shell, as transcripts.

use super::Folder;

/// Types the lines that start with `> `, and expects all the others in reply.
#[track_caller]
fn assert_transcript(transcript: &str) {
    let (typed, replies): (Vec<_>, Vec<_>) = transcript
        .trim()
        .lines()
        .partition(|line| line.starts_with("> "));
    let typed: Vec<_> = typed.iter().map(|line| &line[2..]).collect();
    assert_eq!(
        Folder::new().shell(&typed.join("\n")),
        replies.join("\n") + "\n"
    );
}

#[test]
fn a_wait_shows_in_the_graph_and_a_deadlock_aborts_with_its_cycle() {
    assert_transcript(
        r#"
> begin alice
alice: begun
> begin bob
bob: begun
> alice put a 1
alice: a = 1
> bob put b 2
bob: b = 2
> alice get b
alice: waits for bob
> graph
digraph precedence {
  T1 [label="T1 \"alice\""];
  T2 [label="T2 \"bob\""];
  T2 -> T1 [label="write-read on \"b\""];
}
> bob get a
bob: aborted, as this would close a cycle
  bob before alice: write-read on "b"
  alice before bob: write-read on "a"
alice: b is absent
> alice commit
alice: committed
> scan
a = 1
"#,
    );
}

#[test]
fn inserts_into_each_others_scanned_range_cannot_both_commit() {
    assert_transcript(
        r#"
> begin s
s: begun
> begin t
t: begun
> s scan a c
s: no rows
> t scan c e
t: no rows
> s put d 1
s: d = 1
> t put c 1
t: c = 1
> t put b 1
t: aborted, as this would close a cycle
  t before s: read-write on "d"
  s before t: read-write on "b"
> s commit
s: committed
> scan
d = 1
"#,
    );
}

#[test]
fn waiters_take_turns_and_an_abort_restores_the_rows() {
    assert_transcript(
        "
> put a 1
a = 1
> begin s
s: begun
> begin t
t: begun
> begin u
u: begun
> s delete a
s: a is absent
> s put b 5
s: b = 5
> t add a 10
t: waits for s
> u scan
u: waits for s
> s abort
s: aborted
t: a = 11
u: waits for t
> status
t: open
u: waits for t
2 open, 1 committed (0 still in the graph), 1 aborted
> t commit
t: committed
u: a = 11
u: aborted, as the shell ends
",
    );
}

#[test]
fn mistakes_are_explained_and_change_nothing() {
    assert_transcript(
        "
> begin s
s: begun
> s put a 9223372036854775807
s: a = 9223372036854775807
> s add a 1
error: s: the sum does not fit in 64 bits
> s put a
error: expected `put KEY NUMBER`
> s put a 1.5
error: `1.5` is not a 64-bit whole number
> s fetch a
error: `s fetch a` is no command; try `help`
> begin s
error: s is already open
> begin scan
error: `scan` cannot be a name: use letters and digits, and no command
> t get a
error: t is not open; start it with `begin t`
> get a
error: this would wait for s; to wait, use a named transaction
> begin t
t: begun
> t get a
t: waits for s
> t commit
error: t is waiting; commit or abort s, or abort t
> t abort
t: aborted
> s commit
s: committed
> scan z a
no rows
> get a
a = 9223372036854775807
",
    );
}

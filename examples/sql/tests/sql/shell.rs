//! The shell, as a process.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

const SHELL: &str = env!("CARGO_BIN_EXE_sgt-sql");

struct Outcome {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

fn new_file() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shell.sgt");
    (folder, path)
}

fn run(path: &Path, input: impl AsRef<[u8]>) -> Outcome {
    let script = path.with_extension("sql");
    fs::write(&script, input).unwrap();
    let stdin = fs::File::open(script).unwrap();
    let output = Command::new(SHELL).arg(path).stdin(stdin).output().unwrap();
    Outcome {
        code: output.status.code(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[test]
fn a_restart_finds_commits_and_nothing_else() {
    let (_folder, path) = new_file();
    let first = run(
        &path,
        "CREATE TABLE t (id INT, note TEXT); -- a comment; with a semicolon
         INSERT INTO t
         VALUES (1, 'a;\n.b');
         -- a comment before a command
         .connect other
         BEGIN; INSERT INTO t VALUES (2, 'lost');",
    );
    assert_eq!(first.stdout, "CREATE TABLE\nINSERT 1\nBEGIN\nINSERT 1\n");
    assert_eq!(first.stderr, "rolled back the open transaction of other\n");
    assert_eq!(first.code, Some(0));
    let second = run(&path, "SELECT id, LENGTH(note) AS length FROM t");
    assert_eq!(second.stdout, "id | length\n---+-------\n1  | 5\n(1 row)\n");
}

#[test]
fn a_kill_loses_no_acknowledged_commit() {
    let (_folder, path) = new_file();
    let mut shell = Command::new(SHELL)
        .arg(&path)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let sql = "CREATE TABLE t (n INT); INSERT INTO t VALUES (7); BEGIN; DELETE FROM t;";
    writeln!(shell.stdin.as_ref().unwrap(), "{sql}").unwrap();
    let mut replies = BufReader::new(shell.stdout.take().unwrap()).lines();
    let last = replies.nth(3).unwrap().unwrap();
    let rival = run(&path, "");
    shell.kill().unwrap();
    shell.wait().unwrap();

    assert_eq!(last, "DELETE 1");
    assert!(
        rival.stderr.starts_with("error: cannot open"),
        "{}",
        rival.stderr
    );
    assert_eq!(run(&path, "SELECT n FROM t;").stdout, "n\n-\n7\n(1 row)\n");
}

#[cfg(unix)]
#[test]
fn a_commit_in_doubt_is_reported_and_not_retried() {
    let (_folder, path) = new_file();
    run(
        &path,
        "CREATE TABLE t (s TEXT); INSERT INTO t VALUES ('kept');",
    );
    // The row is larger than the file may grow.
    let script = r#"trap '' XFSZ; ulimit -f 4096
        echo "INSERT INTO t VALUES (REPEAT('x', 5000000)); DELETE FROM t;" | "$0" "$1""#;
    let output = Command::new("sh")
        .args(["-c", script, SHELL])
        .arg(&path)
        .output()
        .unwrap();
    let stderr = String::from_utf8(output.stderr).unwrap();
    let errors: Vec<_> = stderr.lines().collect();
    assert_eq!(errors.len(), 2, "{stderr}");
    assert!(
        errors[0].contains("may or may not find this commit"),
        "{stderr}"
    );
    assert!(errors[1].contains("has stopped"), "{stderr}");
    assert_eq!(
        run(&path, "SELECT s FROM t;").stdout,
        "s\n----\nkept\n(1 row)\n"
    );
}

/// Replays the README's transcript, apart from the ids of transactions.
#[test]
fn the_readme_shows_a_real_conflict() {
    let readme = include_str!("../../README.md");
    let transcript = readme
        .split("```text\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let (typed, printed): (Vec<_>, Vec<_>) =
        transcript.lines().partition(|line| line.contains("> "));
    let input: Vec<_> = typed
        .iter()
        .map(|line| line.split_once("> ").unwrap().1)
        .collect();
    let (_folder, path) = new_file();
    let outcome = run(&path, input.join("\n"));

    let without_ids = |line: &str| {
        let is_id = |word: &str| {
            word.strip_prefix('T')
                .is_some_and(|n| n.parse::<u64>().is_ok())
        };
        line.split(' ')
            .filter(|word| !is_id(word))
            .collect::<Vec<_>>()
            .join(" ")
    };
    let actual: Vec<_> = outcome
        .stdout
        .lines()
        .chain(outcome.stderr.lines())
        .map(without_ids)
        .collect();
    assert_eq!(
        actual,
        printed.into_iter().map(without_ids).collect::<Vec<_>>()
    );
    assert_eq!(outcome.code, Some(1));
}

#[test]
fn bad_input_is_reported_and_the_shell_goes_on() {
    let chain = format!("SELECT 1{};", " + 1".repeat(50_000));
    let parentheses = format!("SELECT {}1{};", "(".repeat(500), ")".repeat(500));
    let cases: [(&[u8], &str); 10] = [
        (b"SELEC 1;", "found: SELEC"),
        (b"SELECT * FROM missing;", "table not found: missing"),
        (b"SELECT 1 / 0;", "divisor"),
        (b"SELECT -CAST(-128 AS INT8);", "overflow"),
        (b"COMMIT;", "no transaction is open"),
        (b".connect", "try .help"),
        (b"SELECT '\xff';", "not UTF-8"),
        (b"SELECT \0;", "parser error"),
        (chain.as_bytes(), "longer than"),
        (parentheses.as_bytes(), "recursion limit"),
    ];
    let (_folder, path) = new_file();
    for (input, reason) in cases {
        let outcome = run(&path, [input, b"\nSELECT 7 AS n;"].concat());
        assert!(
            outcome.stderr.starts_with("error: ") && outcome.stderr.contains(reason),
            "{reason}: {}",
            outcome.stderr
        );
        assert_eq!(outcome.stdout, "n\n-\n7\n(1 row)\n", "{reason}");
        assert_eq!(outcome.code, Some(1), "{reason}");
    }
    assert!(
        run(&path, "SELECT 'open;\n")
            .stderr
            .contains("Unterminated")
    );
}

#[test]
fn the_longest_expression_and_a_long_insert_run() {
    let (_folder, path) = new_file();
    let sql = format!(
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (1){}; SELECT SUM(n){} AS n FROM t;",
        ", (1)".repeat(2999),
        " + 1".repeat(990),
    );
    let outcome = run(&path, sql);
    assert!(
        outcome.stdout.ends_with("3990\n(1 row)\n"),
        "{}",
        outcome.stderr
    );
}

#[test]
fn another_kind_of_file_is_left_alone() {
    let (_folder, path) = new_file();
    fs::write(&path, "some notes").unwrap();
    let outcome = run(&path, "SELECT 1;");
    assert!(
        outcome.stderr.starts_with("error: cannot open"),
        "{}",
        outcome.stderr
    );
    assert_eq!(fs::read_to_string(&path).unwrap(), "some notes");
}

#[test]
fn no_file_gives_the_usage() {
    let output = Command::new(SHELL).output().unwrap();
    assert!(output.stderr.starts_with(b"usage: sgt-sql FILE"));
    assert_eq!(output.status.code(), Some(2));
}

//! Files as people save them, and input that is refused.

use std::fs::{self, File};
use std::path::Path;

use super::{Run, check, fixture};

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[track_caller]
pub(super) fn assert_refused(run: &Run, cause: &str) {
    assert_eq!((run.status, run.stdout.as_str()), (2, ""), "{}", run.stderr);
    assert!(run.stderr.contains(cause), "{}", run.stderr);
    assert_eq!(run.stderr.lines().count(), 1);
}

#[test]
fn a_file_gives_the_same_answer_however_it_is_saved() {
    let table = fs::read_to_string(fixture("write-skew.csv")).unwrap();
    let expected = check(&[], &table).stdout;
    assert!(expected.starts_with("Schedule: r1(alice) r2(bob) w1(bob) w2(alice) c1 c2\n"));
    let marked = format!("\u{feff}{table}");
    for saved in [
        marked.clone().into_bytes(),
        utf16(
            &marked.replace(',', "\t").replace('\n', "\r\n"),
            u16::to_le_bytes,
        ),
        utf16(&marked, u16::to_be_bytes),
        utf16(&table, u16::to_le_bytes),
        utf16(&table, u16::to_be_bytes),
        table.replace('\n', "\r").into_bytes(),
        table.replace(',', ";").into_bytes(),
        table.replace('\n', "\n,,\n\n").into_bytes(),
        format!("Doctors on call,,\n,,\n{table}").into_bytes(),
    ] {
        assert_eq!(check(&["-"], &saved).stdout, expected, "{saved:?}");
    }
}

#[test]
fn a_warning_goes_to_standard_error_and_into_the_json() {
    let run = check(&["--json", "--schedule", "r1(x) w2(X) w1(x)"], "");
    let message = "`x` and `X` differ only in letter case; they were taken as different items";
    assert_eq!(run.status, 0);
    assert_eq!(
        run.stderr,
        format!("warning: line 1, column 7: {message}\n")
    );
    assert_eq!(run.objects()[0]["warnings"][0]["message"], message);
}

#[test]
fn bad_input_gets_one_line_and_no_verdict() {
    for (input, cause) in [
        (
            &b"S1: r1(x)\r\nS2: r1(x) v2(x)"[..],
            "line 2, column 11: expected an operation",
        ),
        (
            b"r1(x)\nw2(\xE9)",
            "line 2, column 4: expected text in UTF-8 or UTF-16, found the byte 0xE9",
        ),
        (b"r1(x) \x1B[0m", "line 1, column 7: expected text"),
        (b"\xFF\xFEc\x001\x00c", "half a UTF-16 character"),
        (b"\xFF\xFE\0\0", "UTF-32"),
        (b"PK\x03\x04", "a workbook"),
        (b"", "expected operations"),
    ] {
        assert_refused(&check(&[], input), cause);
    }
    assert_refused(&check(&["no-such-file"], ""), "cannot read no-such-file");
    assert_refused(
        &check(&["file", "--schedule", "c1"], ""),
        "cannot be used with",
    );
    assert_refused(&check(&["--json", "--dot"], ""), "cannot be used with");
}

#[test]
fn input_past_a_limit_is_refused() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("oversized-schedule");
    File::create(&path)
        .unwrap()
        .set_len((64 << 20) + 1)
        .unwrap();
    assert_refused(&check(&[path.to_str().unwrap()], ""), "limit of 64 MiB");
    fs::remove_file(path).unwrap();
    assert_refused(&check(&[], vec![b' '; 65 << 20]), "limit of 64 MiB");
    assert_refused(
        &check(&[], "S: c1\n".repeat(100_001)),
        "at most 100000 schedules",
    );
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "slow, so only `.ci/model long` asks for it"]
fn the_replay_of_many_open_transactions_stops_before_memory_runs_out() {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("many-open-transactions");
    let lines = (1..=700_000).map(|txn| format!("r{txn}(x) w{txn}(x)\n"));
    fs::write(&path, String::from_iter(lines)).unwrap();
    let mut command = std::process::Command::new("sh");
    command.args([
        "-c",
        r#"ulimit -v 700000; exec "$0" check "$1""#,
        env!("CARGO_BIN_EXE_sgt"),
    ]);
    let output = command.arg(&path).output().unwrap();
    fs::remove_file(path).unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && text.contains("Stopped here"));
}

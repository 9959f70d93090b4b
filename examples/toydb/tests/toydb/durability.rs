//! Kills, torn and damaged logs, and a full disk.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use super::Folder;

type Rows = BTreeMap<String, i64>;

fn row(text: &str) -> (String, i64) {
    let (key, value) = text.split_once(" = ").expect(text);
    (key.to_owned(), value.parse().unwrap())
}

/// Restarts the database, and holds it to the last count that each teller acknowledged.
fn audit(folder: &Folder, acknowledged: &Rows) -> Result<Rows, String> {
    let rows: Rows = folder
        .shell("scan")
        .trim_end()
        .split(", ")
        .map(row)
        .collect();
    let accounts = rows.iter().filter(|(key, _)| key.starts_with("account/"));
    let total: i64 = accounts.map(|(_, balance)| balance).sum();
    if total != 1000 {
        return Err(format!("the total is {total}"));
    }
    for (teller, &count) in acknowledged {
        // One more may have been logged but not yet acknowledged.
        if !(count..=count + 1).contains(rows.get(teller).unwrap_or(&0)) {
            return Err(format!("{teller} acknowledged {count}"));
        }
    }
    Ok(rows)
}

fn start_bank(folder: &Folder) -> Child {
    let mut bank = folder.toydb();
    bank.args(["bank", "--transfers", "1000000"])
        .stdout(Stdio::piped());
    bank.stderr(Stdio::null()).spawn().unwrap()
}

/// Kills a bank once it has acknowledged `commits`, and returns all that it acknowledged.
fn kill_after(folder: &Folder, commits: usize) -> Rows {
    let mut bank = start_bank(folder);
    let mut lines = BufReader::new(bank.stdout.take().unwrap()).lines();
    let mut acknowledged: Vec<_> = lines.by_ref().take(commits).collect();
    bank.kill().unwrap();
    bank.wait().unwrap();
    assert_eq!(acknowledged.len(), commits, "the bank stopped by itself");
    acknowledged.extend(lines);
    acknowledged
        .into_iter()
        .map(|line| row(&line.unwrap()))
        .collect()
}

#[test]
fn every_restart_after_a_kill_has_each_acknowledged_commit_and_the_right_total() {
    let folder = Folder::new();
    let mut counts = Rows::new();
    for round in 0..30 {
        counts.extend(kill_after(&folder, 1 + round * 7 % 40));
        // A kill seldom lands inside a write, so leave what a power cut would.
        if round % 3 == 0 {
            let log = fs::read(folder.log()).unwrap();
            fs::write(folder.log(), [&log[..], &log[..=round]].concat()).unwrap();
        }
        counts = audit(&folder, &counts).unwrap();
        counts.retain(|key, _| key.starts_with("teller/"));
    }
}

#[test]
fn the_audits_catch_a_lost_commit_and_a_wrong_total() {
    let folder = Folder::new();
    let acknowledged = kill_after(&folder, 10);
    let log = fs::read_to_string(folder.log()).unwrap();
    fs::write(
        folder.log(),
        log.split_inclusive('\n').take(5).collect::<String>(),
    )
    .unwrap();
    assert!(
        audit(&folder, &acknowledged)
            .unwrap_err()
            .contains("acknowledged")
    );

    folder.shell("add account/3 1");
    assert_eq!(
        audit(&folder, &Rows::new()).unwrap_err(),
        "the total is 1001"
    );
    let bank = folder.toydb().arg("bank").output().unwrap();
    assert_eq!(bank.stderr, b"error: the accounts hold 1001, not 1000\n");
}

#[test]
fn a_tail_torn_at_any_byte_is_cut_off_and_the_log_goes_on() {
    let folder = Folder::new();
    folder.shell("put a 1");
    let whole = fs::read(folder.log()).unwrap().len();
    folder.shell("begin t\nt put a 2\nt put é 2\nt commit");
    let log = fs::read(folder.log()).unwrap();
    let cut = (whole..log.len()).map(|length| log[..length].to_vec());
    let zeroed = [&log[..whole], &[0; 20], &log[whole + 20..]].concat();
    for torn in cut.chain([zeroed]) {
        fs::write(folder.log(), torn).unwrap();
        folder.shell("put c 3");
        assert_eq!(folder.shell("scan"), "a = 1, c = 3\n");
    }
}

#[test]
fn damage_before_the_tail_is_refused_and_left_as_it_is() {
    let folder = Folder::new();
    folder.shell("put a 1\nput b 2");
    let damaged = fs::read_to_string(folder.log())
        .unwrap()
        .replace(",1]", ",7]");
    fs::write(folder.log(), &damaged).unwrap();
    let output = folder.feed(folder.toydb(), "scan");
    assert!(!output.status.success());
    assert!(output.stderr.ends_with(b"the log is damaged at byte 0\n"));
    assert_eq!(fs::read_to_string(folder.log()).unwrap(), damaged);
}

#[test]
fn a_second_process_is_refused() {
    let folder = Folder::new();
    let mut bank = start_bank(&folder);
    BufReader::new(bank.stdout.as_mut().unwrap()).lines().next();
    let second = folder.feed(folder.toydb(), "scan");
    bank.kill().unwrap();
    bank.wait().unwrap();
    assert!(second.stderr.ends_with(b"another process has it open\n"));
}

#[cfg(unix)]
mod full_disk {
    use std::process::Command;

    use super::*;

    /// The database with files limited to a few blocks: a write past that stops part way and fails.
    fn limited(folder: &Folder) -> Command {
        let mut command = Command::new("sh");
        command.args([
            "-c",
            r#"trap '' XFSZ; ulimit -f 4; exec "$0" "$@""#,
            crate::TOYDB,
        ]);
        command.arg(folder.0.path());
        command
    }

    #[test]
    fn a_failed_log_write_is_reported_and_undone_and_later_commits_last() {
        let folder = Folder::new();
        let long_key = "k".repeat(5000);
        let script =
            format!("put a 1\nbegin t\nt put a 2\nt put {long_key} 2\nt commit\nscan\nput b 3");
        let output = folder.feed(limited(&folder), &script);
        let replies = String::from_utf8(output.stdout).unwrap();
        let replies: Vec<_> = replies.lines().skip(4).collect();
        assert!(replies[0].starts_with("error: t: not committed: cannot write the log"));
        assert_eq!(replies[1..], ["a = 1", "b = 3"]);
        assert!(!output.status.success());
        assert_eq!(folder.shell("scan"), "a = 1, b = 3\n");
    }

    /// Linux also holds `ftruncate` to the limit, if it lengthens the file. So with a log that is
    /// past the limit and has lost a byte, both an append and its repair fail.
    #[cfg(target_os = "linux")]
    #[test]
    fn a_commit_in_doubt_is_undone_and_no_write_commits_until_a_restart() {
        use std::io::Write;

        let folder = Folder::new();
        folder.shell(&format!("put a 1\nput {} 1", "k".repeat(5000)));
        let without_commit = fs::read(folder.log()).unwrap();
        folder.shell("begin t\nt put a 2\nt put b 2\nt commit");
        let with_commit = fs::read(folder.log()).unwrap();
        fs::write(folder.log(), &without_commit).unwrap();

        let mut command = limited(&folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut shell = command.spawn().unwrap();
        let mut replies = BufReader::new(shell.stdout.take().unwrap()).lines();
        let mut ask = |line: &str| {
            writeln!(shell.stdin.as_ref().unwrap(), "{line}").unwrap();
            replies.next().unwrap().unwrap()
        };
        assert_eq!(
            ["begin t", "t put a 2", "t put b 2"].map(&mut ask),
            ["t: begun", "t: a = 2", "t: b = 2"]
        );
        fs::write(folder.log(), without_commit.trim_ascii_end()).unwrap();
        let reply = ask("t commit");
        let doubt = "error: t: cannot write or repair the log, so a restart may or may not find";
        assert!(reply.starts_with(doubt), "{reply}");
        assert_eq!(ask("scan a c"), "a = 1", "undone, and its keys released");

        // Not even with room again.
        fs::write(folder.log(), "").unwrap();
        assert_eq!(
            ask("put b 3"),
            "error: not committed: cannot write the log: it failed earlier; restart the database"
        );
        assert_eq!(ask("scan a c"), "a = 1");
        assert!(!shell.wait().unwrap().success());
        assert_eq!(fs::read(folder.log()).unwrap(), b"");

        // A restart finds all of the commit or none, whatever part of its record reached the disk.
        for (log, rows) in [
            (&without_commit[..], "a = 1"),
            (with_commit.trim_ascii_end(), "a = 1"),
            (&with_commit[..], "a = 2, b = 2"),
        ] {
            fs::write(folder.log(), log).unwrap();
            assert_eq!(
                folder.shell("put c 3\nscan a d"),
                format!("c = 3\n{rows}, c = 3\n")
            );
        }
    }

    #[test]
    fn concurrent_transfers_keep_exactly_what_was_acknowledged() {
        let folder = Folder::new();
        let output = limited(&folder).arg("bank").output().unwrap();
        assert!(
            output
                .stderr
                .starts_with(b"error: not committed: cannot write the log")
        );
        let acknowledged: Rows = str::from_utf8(&output.stdout)
            .unwrap()
            .lines()
            .map(row)
            .collect();
        let mut counts = audit(&folder, &acknowledged).unwrap();
        counts.retain(|key, _| key.starts_with("teller/"));
        assert!(!counts.is_empty());
        assert_eq!(counts, acknowledged);
    }
}

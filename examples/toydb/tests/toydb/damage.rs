//! Logs that have been damaged or replaced, and logs of format 1.

use std::fs;
use std::process::Stdio;

use super::Folder;

/// Written by the last version that had no header.
const FORMAT_1: &[u8] = include_bytes!("format-1.wal");
const ITS_ROWS: &str = "a = -9223372036854775808, d = 4, é\"\\]] = 3\n";
const BEFORE_ITS_LAST: &str = "a = -9223372036854775808, é\"\\]] = 3\n";

/// The sample in each format.
fn logs() -> [Vec<u8>; 2] {
    let folder = Folder::with(FORMAT_1);
    folder.shell("");
    [FORMAT_1.to_vec(), fs::read(folder.log()).unwrap()]
}

/// Where each of the last two lines starts.
fn last_two(log: &[u8]) -> [usize; 2] {
    let mut ends = (0..log.len() - 1).rev().filter(|&at| log[at] == b'\n');
    let last = ends.next().unwrap() + 1;
    [ends.next().unwrap() + 1, last]
}

fn changed(log: &[u8], places: impl IntoIterator<Item = usize>, change: fn(u8) -> u8) -> Vec<u8> {
    let mut log = log.to_vec();
    places.into_iter().for_each(|at| log[at] = change(log[at]));
    log
}

impl Folder {
    fn with(log: &[u8]) -> Self {
        let folder = Self::new();
        fs::write(folder.log(), log).unwrap();
        folder
    }

    #[track_caller]
    fn assert_refuses(&self, log: &[u8], cause: &str) {
        fs::write(self.log(), log).unwrap();
        let output = self.feed(self.toydb(), "put z 1");
        let (error, text) = (
            String::from_utf8(output.stderr).unwrap(),
            log.escape_ascii(),
        );
        assert!(
            !output.status.success() && error.contains(cause),
            "{text}\n{error}"
        );
        assert!(fs::read(self.log()).unwrap() == log, "{text} was changed");
    }
}

#[test]
fn a_log_of_format_1_opens_whole_and_goes_on_in_format_2() {
    let folder = Folder::with(FORMAT_1);
    assert_eq!(folder.shell("scan\nput e 5"), format!("{ITS_ROWS}e = 5\n"));
    let log = fs::read_to_string(folder.log()).unwrap();
    let lines: Vec<_> = log.lines().collect();
    let empty_record = format!("{:08x} []", crc32fast::hash(b"[]"));
    assert_eq!(
        lines[..2],
        ["toydb write-ahead log, format 2", &empty_record]
    );
    let sum = crc32fast::hash(b"000000000005\t0000000009\t[[\"e\",5]]");
    assert_eq!(
        lines[6..],
        [format!("000000000005\t0000000009\t{sum:08x}\t[[\"e\",5]]")]
    );
    assert_eq!(folder.shell("scan d f"), "d = 4, e = 5\n");
}

#[test]
fn an_upgrade_that_is_killed_leaves_a_whole_log() {
    let old = FORMAT_1.repeat(5000);
    let upgraded = Folder::with(&old);
    upgraded.shell("");
    let new = fs::read(upgraded.log()).unwrap();
    let mut interrupted = 0;
    for written in (0..=8).map(|eighths| new.len() as u64 * eighths / 8) {
        let folder = Folder::with(&old);
        let draft = folder.log().with_added_extension("new");
        let mut toydb = folder.toydb().stdin(Stdio::null()).spawn().unwrap();
        while toydb.try_wait().unwrap().is_none()
            && !fs::metadata(&draft).is_ok_and(|file| file.len() >= written)
        {}
        toydb.kill().unwrap();
        toydb.wait().unwrap();
        interrupted += usize::from(draft.exists());
        assert!([&old, &new].contains(&&fs::read(folder.log()).unwrap()));
        assert_eq!(folder.shell("scan"), ITS_ROWS);
        assert!(fs::read(folder.log()).unwrap() == new && !draft.exists());
    }
    println!("{interrupted} kills fell inside the upgrade");

    let folder = Folder::with(FORMAT_1);
    fs::write(folder.log().with_added_extension("new"), &new).unwrap();
    folder.shell("");
    assert_eq!(
        fs::read(folder.log()).unwrap(),
        logs()[1],
        "a longer draft was left"
    );
}

#[test]
fn a_torn_record_is_cut_off_and_each_is_kept_aside() {
    for log in logs() {
        let (folder, [_, last]) = (Folder::new(), last_two(&log));
        let short = (last + 1..log.len()).map(|end| log[..end].to_vec());
        let zeros_from = (last..log.len()).map(|at| changed(&log, at..log.len(), |_| 0));
        let zeros_up_to = (last..log.len()).map(|at| changed(&log, last..=at, |_| 0));
        for (number, torn) in (1..).zip(short.chain(zeros_from).chain(zeros_up_to)) {
            fs::write(folder.log(), &torn).unwrap();
            let output = folder.feed(folder.toydb(), "scan");
            assert_eq!(
                output.stdout,
                BEFORE_ITS_LAST.as_bytes(),
                "{}",
                torn.escape_ascii()
            );
            let name = format!("toydb.wal.torn-{number}");
            assert!(String::from_utf8(output.stderr).unwrap().contains(&name));
            assert_eq!(fs::read(folder.0.path().join(name)).unwrap(), torn[last..]);
        }
    }
}

#[test]
fn a_change_to_any_one_byte_is_refused() {
    let folder = Folder::new();
    for log in logs() {
        (0..log.len())
            .for_each(|at| folder.assert_refuses(&changed(&log, [at], |byte| byte ^ 2), "log"));
    }
}

#[test]
fn damage_that_reaches_into_two_records_is_refused() {
    let folder = Folder::new();
    for log in logs() {
        let [before, last] = last_two(&log);
        for damaged in [
            changed(&log, [before + 3, last + 3], |_| 0),
            changed(&log, [last - 1], |_| 0),
            changed(&log, before..last, |_| 0),
            changed(&log, before..log.len(), |_| 0xff),
            changed(&log, last - 5..last + 5, |_| 0),
            changed(&log[..log.len() - 1], [last - 1], |_| b'x'),
            [&log[..last - 1], &log[last..]].concat(),
        ] {
            folder.assert_refuses(&damaged, "record 3");
        }
    }
    let [_, log] = logs();
    let [_, last] = last_two(&log);
    folder.assert_refuses(&changed(&log, last - 5..log.len(), |_| 0), "record 3");
}

#[test]
fn a_line_that_is_lost_repeated_or_moved_is_refused() {
    let ([_, log], folder) = (logs(), Folder::new());
    let lines: Vec<_> = log.split_inclusive(|&byte| byte == b'\n').collect();
    for (order, cause) in [
        (&[0, 1, 2, 4, 5][..], "commit 3 where commit 2 belongs"),
        (&[0, 1, 2, 3, 5], "commit 4 where commit 3 belongs"),
        (&[0, 1, 3, 4, 5], "commit 2 where commit 1 belongs"),
        (&[0, 1, 2, 3, 4, 5, 5], "commit 4 where commit 5 belongs"),
        (&[0, 1, 2, 4, 3, 5], "commit 3 where commit 2 belongs"),
        (&[0, 2, 3, 4, 5], "header is damaged"),
        (&[1, 2, 3, 4, 5], "not a log"),
        (&[2], "not a log"),
    ] {
        folder.assert_refuses(
            &Vec::from_iter(order.iter().map(|&line| lines[line])).concat(),
            cause,
        );
    }
}

#[test]
fn other_line_ends_formats_and_files_are_refused() {
    let folder = Folder::new();
    let [old, new] = logs().map(|log| String::from_utf8(log).unwrap());
    for log in [&old, &new, &old[..=old.find('\n').unwrap()]] {
        folder.assert_refuses(log.replace('\n', "\r\n").as_bytes(), "CRLF");
        folder.assert_refuses(log.replace('\n', "\r").as_bytes(), "log");
        folder.assert_refuses(format!("\u{feff}{log}").as_bytes(), "not a log");
    }
    folder.assert_refuses(&vec![0; new.len()], "record 1");
    folder.assert_refuses(
        new.replace("format 2", "format 3").as_bytes(),
        "does not know",
    );
    for other in [
        &b"hello"[..],
        b"a,b\n1,2\n",
        b"\x89PNG\0\0\0\x0d",
        b"\0\0\0\x18ftyp",
        b"\n",
    ] {
        folder.assert_refuses(other, "not a log");
    }
}

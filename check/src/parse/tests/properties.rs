//! Random schedules in random notations, whole and damaged.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::input::decode;
use crate::testing::parse;
use crate::testing::{Sample, plain, samples, schedule, seeded};

fn word(sample: &Sample) -> &'static str {
    match sample.verb {
        'r' => "Read",
        'w' => "Write",
        'c' => "Commit",
        _ => "Abort",
    }
}

fn around(sample: &Sample, open: &str, close: &str) -> String {
    sample
        .item
        .map_or(String::new(), |item| format!("{open}{item}{close}"))
}

fn subscript(number: u64) -> String {
    let lower = |digit: u8| char::from_u32(0x2080 + u32::from(digit - b'0')).unwrap();
    number.to_string().bytes().map(lower).collect()
}

const SPELLINGS: [fn(&Sample) -> String; 9] = [
    |s| s.to_string(),
    |s| format!("{}{}{}", s.verb.to_uppercase(), s.txn, around(s, " [", "]")),
    |s| format!("{}{}{}", s.verb, subscript(s.txn), around(s, "(", ")")),
    |s| format!("${}_{{{}}}{}$", s.verb, s.txn, around(s, "(", ")")),
    |s| format!("{}{}{}", s.verb, s.txn, around(s, "[", "=-10]")),
    |s| format!("{}{}{}", s.verb.to_uppercase(), s.txn, around(s, "", "")),
    |s| format!("{}{}{}", word(s), s.txn, around(s, "(", ", 7)")),
    |s| format!("{}(T{}{})", word(s), s.txn, around(s, ", ", "")),
    |s| format!("T{}: {}{}", s.txn, word(s), around(s, "(", ")")),
];

/// A schedule and its operations written one after another, in a mix of spellings.
fn sequences() -> impl Strategy<Value = (Vec<Sample>, String)> {
    let separator = select(&[" ", ", ", "; ", "\n", " → ", "\t", ";\n  \n", " -> "][..]);
    let spellings = prop::collection::vec(select(&SPELLINGS[..]), 1..4);
    (samples(7, 16), spellings, separator).prop_map(|(samples, spellings, separator)| {
        let spelled = samples.iter().zip(spellings.iter().cycle());
        let words: Vec<_> = spelled.map(|(sample, spell)| spell(sample)).collect();
        (samples, words.join(separator))
    })
}

/// A schedule and its table, with a column or a row for each transaction.
fn tables() -> impl Strategy<Value = (Vec<Sample>, String)> {
    let delimiter = select(&[",", ";", "\t", " | ", " & ", ""][..]);
    (samples(7, 16), delimiter, any::<[bool; 2]>()).prop_map(
        |(samples, delimiter, [across, quoted])| {
            let txns: BTreeSet<_> = samples.iter().map(|sample| sample.txn).collect();
            let mut grid = vec![txns.iter().map(|txn| format!("T{txn}")).collect::<Vec<_>>()];
            for sample in &samples {
                let cell = format!("{}{}", word(sample), around(sample, "(", ")"));
                let own = |&txn: &u64| {
                    if txn == sample.txn {
                        cell.clone()
                    } else {
                        String::new()
                    }
                };
                grid.push(txns.iter().map(own).collect());
            }
            if across {
                let column = |index: usize| grid.iter().map(|row| row[index].clone()).collect();
                grid = (0..txns.len()).map(column).collect();
            }
            let cell = |text: &String| match (delimiter, quoted) {
                ("", _) => format!("{text:14}"),
                (_, true) => format!("\"{text}\""),
                (_, false) => text.clone(),
            };
            let row = |cells: &Vec<String>| {
                cells.iter().map(cell).collect::<Vec<_>>().join(delimiter) + "\n"
            };
            (samples, grid.iter().map(row).collect())
        },
    )
}

fn written() -> impl Strategy<Value = (Vec<Sample>, String)> {
    prop_oneof![sequences(), tables()]
}

const ENCODINGS: [fn(&str) -> Vec<u8>; 4] = [
    |text| text.into(),
    |text| format!("\u{feff}{text}").into(),
    |text| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    },
    |text| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect()
    },
];

/// Pieces that lead the parser into every branch.
const PIECES: &str = "r~w~c~a~R~T~T1~T2~S~S1~x~1~2~(~)~[~]~{~}~_~:~=~:=~,~;~|~\t~ ~  ~\n~\n~\"~#~\\~$~é~₁~→~\
    Commit~read~lock~r1(x)~W(A)~T1,T2\n~T1  T2\n~Schedule~\\begin{~-~.~<~'~1. ~display";

fn pieces() -> impl Strategy<Value = &'static str> {
    select(PIECES.split('~').collect::<Vec<_>>())
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn a_schedule_is_read_back_however_it_is_written_and_saved(
        (samples, text) in written(),
        title in select(&["", "Homework 3\n", "Übung zwei,,\n\n", "S1:\n", "# note\n"][..]),
        line_end in select(&["\n", "\r\n", "\r"][..]),
        encode in select(&ENCODINGS[..]),
    ) {
        let decoded = decode(&encode(&format!("{title}{text}").replace('\n', line_end))).unwrap();
        prop_assert_eq!(schedule(&decoded).to_string(), plain(&samples), "{}", decoded);
    }

    #[test]
    fn labelled_schedules_are_each_read_back(all in prop::collection::vec(written(), 2..4)) {
        let labelled = all.iter().enumerate().map(|(n, (_, text))| format!("S{n}:\n{text}\n"));
        let text: String = labelled.collect();
        let read = parse(&text).map(|all| all.iter().map(ToString::to_string).collect::<Vec<_>>());
        prop_assert_eq!(read, Ok(all.iter().map(|(samples, _)| plain(samples)).collect()), "{}", text);
    }

    /// One character is lost, replaced or added. An error is fine, and so is another schedule,
    /// but an operation may go missing only with a warning.
    #[test]
    fn a_slip_never_loses_an_operation_silently(
        (samples, text) in written(),
        place in any::<Index>(),
        removed in 0..2_usize,
        added in prop::option::of(select("qxe1l0 (:=,\n".chars().collect::<Vec<_>>())),
    ) {
        let mut characters: Vec<_> = text.chars().collect();
        let place = place.index(characters.len());
        characters.splice(place..place + removed, added);
        let damaged: String = characters.into_iter().collect();
        if let Ok(schedules) = parse(&damaged) {
            let read: usize = schedules.iter().map(|s| s.operations.len()).sum();
            let warned = schedules.iter().any(|s| !s.warnings.is_empty());
            prop_assert!(read >= samples.len() || warned, "{}", damaged);
        }
    }

    #[test]
    fn any_text_is_read_or_refused_at_a_place_within_it(pieces in prop::collection::vec(pieces(), 0..14)) {
        let text = pieces.concat();
        match parse(&text) {
            Ok(schedules) => for read in schedules {
                prop_assert_eq!(schedule(&read.to_string()).to_string(), read.to_string());
            },
            Err(error) => {
                let line = text.split('\n').nth(error.position.line as usize - 1).unwrap();
                prop_assert!((1..=line.chars().count() + 1).contains(&(error.position.column as usize)));
                prop_assert!(error.message.starts_with("expected"));
            }
        }
    }

    #[test]
    fn any_bytes_decode_to_clean_text_or_are_refused(
        mark in select(vec![&b""[..], b"\xFF\xFE", b"\xFE\xFF"]),
        bytes in prop::collection::vec(any::<u8>(), 0..6),
    ) {
        match decode(&[mark, &bytes].concat()) {
            Ok(text) => prop_assert!(text.chars().all(|c| !c.is_control() || c == '\n' || c == '\t')),
            Err(error) => prop_assert!(error.message.contains("UTF-8")),
        }
    }
}

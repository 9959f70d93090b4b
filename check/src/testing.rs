//! What the checker's tests share.

use std::fmt;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::schedule::{Choice, Remark, Schedule};

pub(crate) fn parse(text: &str) -> Result<Vec<Schedule>, Remark> {
    crate::parse::parse(text, Choice::Auto)
}

pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

/// The one schedule in `text`.
pub(crate) fn schedule(text: &str) -> Schedule {
    let mut schedules = parse(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
    assert_eq!(schedules.len(), 1, "{text}");
    schedules.remove(0)
}

/// An operation that owes nothing to the parser.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    /// `r`, `w`, `c` or `a`.
    pub(crate) verb: char,
    pub(crate) txn: u64,
    pub(crate) item: Option<&'static str>,
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.verb, self.txn)?;
        self.item.map_or(Ok(()), |item| write!(f, "({item})"))
    }
}

pub(crate) fn plain(samples: &[Sample]) -> String {
    let words: Vec<_> = samples.iter().map(Sample::to_string).collect();
    words.join(" ")
}

/// Well-formed schedules of up to `txns` transactions and `length` operations.
pub(crate) fn samples(txns: usize, length: usize) -> impl Strategy<Value = Vec<Sample>> {
    const NUMBERS: [u64; 7] = [2, 1, 12, 3, 0, 45, 6];
    const ITEMS: [&str; 8] = ["x", "y", "A", "z", "bal", "é", "k9", "Q"];
    let verb = prop::sample::select(&b"rrrrrwwwwwcca"[..]);
    let picks = prop::collection::vec((verb, 0..txns, 0..840_usize), 1..=length);
    (picks, 1..=ITEMS.len()).prop_map(|(picks, items)| {
        let mut ended = Vec::new();
        let mut samples = Vec::new();
        for (verb, txn, item) in picks {
            let (verb, txn) = (char::from(verb), NUMBERS[txn]);
            let item = matches!(verb, 'r' | 'w').then_some(ITEMS[item % items]);
            if !ended.contains(&txn) {
                samples.push(Sample { verb, txn, item });
                ended.extend(item.is_none().then_some(txn));
            }
        }
        samples
    })
}

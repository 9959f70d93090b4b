//! The transactions on `String` keys. Each follows from its number, so a run can be replayed.

use std::array;

pub const KEYS: u64 = 200_000;
pub const VALUE_BYTES: usize = 100;
pub const SCAN_ROWS: usize = 50;

/// Thread `t` runs the jobs `t`, `t + THREADS` and so on. No two threads write the same key.
pub const THREADS: u64 = 2;

pub type Row = (String, Vec<u8>);

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    Points,
    Scans,
    Looks,
    Churn,
}

/// One transaction.
pub enum Job {
    Points {
        reads: [String; 4],
        write: Row,
    },
    Scan {
        from: String,
        /// A key past the last row, for an engine that needs both bounds.
        end: String,
        insert: Option<Row>,
        /// False if the rows are only looked at where they lie.
        copies: bool,
    },
    Churn {
        insert: Row,
        delete: String,
    },
}

impl Workload {
    pub const ALL: [Self; 4] = [Self::Points, Self::Scans, Self::Looks, Self::Churn];

    pub fn title(self) -> &'static str {
        match self {
            Self::Points => "4 reads and a write",
            Self::Scans => "Scan 50 rows; 5% also insert",
            Self::Looks => "The same, without copying",
            Self::Churn => "Insert one key, delete one",
        }
    }

    pub fn job(self, number: u64) -> Job {
        match self {
            Self::Points => {
                let own = random(number, 4) % (KEYS / THREADS) * THREADS + number % THREADS;
                Job::Points {
                    reads: array::from_fn(|draw| key(random(number, draw as u64) % KEYS, 0)),
                    write: (key(own, 0), value(KEYS + number)),
                }
            }
            Self::Scans | Self::Looks => {
                let place = random(number, 1) % (KEYS - SCAN_ROWS as u64);
                let inserts = random(number, 2).is_multiple_of(20);
                Job::Scan {
                    from: key(place, 0),
                    end: key(place + SCAN_ROWS as u64, 0),
                    copies: self == Self::Scans,
                    insert: inserts.then(|| (new_key(number), value(KEYS + number))),
                }
            }
            Self::Churn => Job::Churn {
                insert: (new_key(number), value(KEYS + number)),
                delete: oldest_key(number),
            },
        }
    }
}

/// The rows that are loaded, in key order.
pub fn initial_rows() -> impl Iterator<Item = Row> {
    (0..KEYS).map(|place| (key(place, 0), value(place)))
}

/// The key that job `number` inserts, at a random place among the others.
fn new_key(number: u64) -> String {
    key(random(number, 0) % KEYS, number + 1)
}

/// Each loaded key in a scattered order, and then the inserted ones as they came.
fn oldest_key(number: u64) -> String {
    const COPRIME_TO_KEYS: u64 = 123_457;
    match number.checked_sub(KEYS) {
        None => key(number * COPRIME_TO_KEYS % KEYS, 0),
        Some(earlier) => new_key(earlier),
    }
}

/// Such as `key012345-000000000`. It is made on the clock, where `format!` would show.
fn key(place: u64, serial: u64) -> String {
    let mut text = *b"key000000-000000000";
    for (digits, mut rest) in [(3..9, place), (10..19, serial)] {
        for digit in text[digits].iter_mut().rev() {
            *digit += (rest % 10) as u8;
            rest /= 10;
        }
    }
    String::from_utf8(text.to_vec()).expect("digits are ASCII")
}

fn value(stamp: u64) -> Vec<u8> {
    let mut bytes = vec![b'.'; VALUE_BYTES];
    bytes[..8].copy_from_slice(&stamp.to_le_bytes());
    bytes
}

/// One of a job's eight random numbers, by SplitMix64.
fn random(number: u64, draw: u64) -> u64 {
    let mut bits = (number * 8 + draw + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

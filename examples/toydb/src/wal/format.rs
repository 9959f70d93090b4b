//! The bytes of the log: a header, and then a line for each commit.
//!
//! A line is a sequence number, the length of its JSON, a checksum of the rest, and that JSON, parted by
//! tabs. JSON holds no raw tab or line end, so no key can pass for the start of a record.

use std::cmp::Ordering;

/// Each key that a commit wrote, with its new value or `None` for a delete.
pub(crate) type Record = Vec<(String, Option<i64>)>;

const NAME: &str = "toydb write-ahead log, format ";

/// The second line is an empty record of format 1. A program that knows only that format then refuses
/// the log, where it would otherwise cut it all off as one torn record.
pub(super) const HEADER: &str = "toydb write-ahead log, format 2\n0d4cbb29 []\n";

/// Where the tabs stand in a line. The fields before them have fixed widths.
const TABS: [usize; 3] = [12, 23, 32];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Format {
    /// No header, and a line holds a checksum, a space and the JSON.
    One,
    Two,
}

impl Format {
    /// The format of a log that begins with `start`, which is as long as a header unless the log is shorter.
    pub(super) fn of(start: &[u8]) -> Result<Self, &'static str> {
        let first_line = HEADER.lines().next().unwrap_or_default();
        if start == HEADER.as_bytes() {
            Ok(Self::Two)
        } else if starts_like_format_one(start) {
            Ok(Self::One)
        } else if start.starts_with(format!("{first_line}\r").as_bytes()) {
            Err(CARRIAGE_RETURNS)
        } else if start.starts_with(format!("{first_line}\n").as_bytes()) {
            Err("the log's header is damaged")
        } else if start.starts_with(NAME.as_bytes()) {
            Err("the log has a format that this version does not know")
        } else {
            Err("the file is not a log of this database, or its start is damaged")
        }
    }

    pub(super) fn header_length(self) -> u64 {
        match self {
            Self::One => 0,
            Self::Two => HEADER.len() as u64,
        }
    }

    /// The record in `line`, which must be the log's `sequence`th, or what is wrong with it.
    pub(super) fn decode(self, line: &[u8], sequence: u64) -> Result<Record, String> {
        if line.ends_with(b"\r\n") {
            return Err(CARRIAGE_RETURNS.to_owned());
        }
        let text = str::from_utf8(line).ok();
        let checked = text.and_then(|text| match self {
            Self::One => {
                let (sum, json) = text.strip_suffix('\n')?.split_once(' ')?;
                (sum == checksum(json)).then_some((sequence, json))
            }
            Self::Two => {
                let found = text.get(..TABS[0])?.parse().ok()?;
                let json = text.strip_suffix('\n')?.get(TABS[2] + 1..)?;
                (text == line_of(found, json)).then_some((found, json))
            }
        });
        match checked.ok_or("it fails its checksum")? {
            (found, _) if found != sequence => Err(format!(
                "it holds commit {found} where commit {sequence} belongs"
            )),
            (_, json) => serde_json::from_str(json).map_err(|error| error.to_string()),
        }
    }

    /// Whether the log's last line can be what a crash left of appending its `sequence`th record.
    ///
    /// Such a write stops short, or leaves zeros where it had yet to reach the disk. It leaves nothing of a
    /// second record, because each is synced before the next is written.
    pub(super) fn can_be_torn(self, line: &[u8], sequence: u64) -> bool {
        let has_hole = line.contains(&0);
        if line.ends_with(b"\n") && !has_hole {
            return false;
        }
        let places = |wanted| (0..line.len()).filter(move |&at| line[at] == wanted);
        if self == Self::One {
            let is_whole = |end| self.decode(&[&line[..end], b"\n"].concat(), 0).is_ok();
            let has_other_end = line.last() != Some(&0) && is_whole(line.len() - 1);
            // Keys hold no space, so a second one starts another record.
            // Zeros alone do not show that the file is a log at all.
            return (sequence > 1 || line[0] != 0)
                && starts_like_format_one(line)
                && places(b' ').all(|at| at == 8)
                && !has_other_end;
        }
        let field = |start: usize, tab: usize| -> Option<u64> {
            let digits = line.get(start..=tab)?.strip_suffix(b"\t")?;
            str::from_utf8(digits).ok()?.parse().ok()
        };
        let fits = |json| match (line.len() as u64).cmp(&(TABS[2] as u64 + json + 2)) {
            Ordering::Less => true,
            Ordering::Equal => has_hole,
            Ordering::Greater => false,
        };
        let number = format!("{sequence:012}");
        let is_in_place = |(at, &byte): (usize, &u8)| match at {
            _ if byte == 0 => true,
            _ if TABS.contains(&at) => byte == b'\t',
            _ if at < TABS[0] => byte == number.as_bytes()[at],
            _ if at < TABS[2] => byte.is_ascii_hexdigit(),
            _ => byte != b'\t',
        };
        // Stale bytes of the disk may show through. So few cannot have been a record.
        let is_scrap = line.len() <= TABS[2] && !line.contains(&b'\t');
        (is_scrap || line.iter().enumerate().all(is_in_place))
            && field(TABS[0] + 1, TABS[1]).is_none_or(fits)
    }
}

const CARRIAGE_RETURNS: &str =
    "the log's line ends have been changed to CRLF or CR; change them back to LF";

pub(super) fn encode(record: &Record, sequence: u64) -> String {
    line_of(sequence, &serde_json::json!(record).to_string())
}

fn line_of(sequence: u64, json: &str) -> String {
    let numbers = format!("{sequence:012}\t{:010}", json.len());
    let sum = checksum(&format!("{numbers}\t{json}"));
    format!("{numbers}\t{sum}\t{json}\n")
}

fn checksum(text: &str) -> String {
    format!("{:08x}", crc32fast::hash(text.as_bytes()))
}

/// Eight hexadecimal digits and ` [["`, as far as it goes, and but for holes.
fn starts_like_format_one(bytes: &[u8]) -> bool {
    let (sum, rest) = bytes.split_at(bytes.len().min(8));
    (sum.iter()).all(|byte| matches!(byte, 0 | b'0'..=b'9' | b'a'..=b'f'))
        && (rest.iter().zip(b" [[\"")).all(|(byte, wanted)| *byte == 0 || byte == wanted)
}

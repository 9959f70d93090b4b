//! The line that counts the steps of a timeline: `Time 1 2 3`, `| 0 | 10 | 20 |`, `t4 t5 t6`.

use super::prose::{is_heading, is_time_word, mentions_operation};
use super::words::{is_word_char, resembles_verb, split_while};

pub(super) struct Ruler {
    pub(super) first: f64,
    pub(super) last: f64,
    /// Whether it is exactly 1, 2, 3 and so on, which can be nothing else wherever it stands.
    pub(super) counts_from_one: bool,
    /// Whether it is written `t1 t2`, as transactions may be too.
    pub(super) is_lettered: bool,
}

impl Ruler {
    /// The ruler that `text` is, if its numbers rise.
    pub(super) fn of(text: &str) -> Option<Self> {
        let mut times = times(text)?;
        let (first, is_lettered) = times.next()??;
        let mut ruler = Self {
            first,
            last: first,
            counts_from_one: first == 1.0,
            is_lettered,
        };
        for time in times {
            let (time, _) = time.filter(|&(time, _)| time > ruler.last)?;
            ruler.counts_from_one &= time == ruler.last + 1.0;
            ruler.last = time;
        }
        (ruler.last > first && !mentions_operation(text)).then_some(ruler)
    }
}

/// Whether `text` would be a ruler, but for the order of its numbers or the place where it stands.
pub(super) fn resembles_ruler(text: &str) -> bool {
    let count = times(text)
        .and_then(|mut times| times.try_fold(0_usize, |count, time| time.map(|_| count + 1)));
    count.is_some_and(|count| count > 1)
}

/// Each cell after the caption as a time, and whether a `t` opens it. `None` for a title.
fn times(text: &str) -> Option<impl Iterator<Item = Option<(f64, bool)>>> {
    let after_caption = text.split_once(':').filter(|(word, _)| is_time_word(word));
    let text = after_caption.map_or(text, |(_, rest)| rest);
    let cells = text.split(|c: char| !is_word_char(c) && c != '.' && c != ':');
    let cells = (cells.map(|cell| cell.trim_matches(['.', ':'])))
        .filter(|cell| !cell.is_empty() && !is_time_word(cell));
    let is_caption = |cell: &&str| !cell.contains(char::is_numeric) && !resembles_verb(cell);
    let times = cells.clone().skip_while(is_caption).map(time);
    // After a word that is not known to mean time, two numbers are too few: `Sheet 3, 2024`.
    let is_captioned = cells.clone().next().is_some_and(|cell| is_caption(&cell));
    (!is_captioned || (times.clone().nth(2).is_some() && !is_heading(text))).then_some(times)
}

/// `3`, `t3`, `0.5`, `10:05` or `20ms`.
fn time(cell: &str) -> Option<(f64, bool)> {
    let lettered = cell.strip_prefix("t_").or(cell.strip_prefix('t'));
    let is_numeral = |c: char| c.is_ascii_digit() || c == '.' || c == ':';
    let (numeral, unit) = split_while(lettered.unwrap_or(cell), is_numeral);
    let mut parts = numeral.split(':').map(|part| part.parse::<f64>().ok());
    let time = parts.try_fold(0.0, |time, part| Some(time * 60.0 + part?))?;
    matches!(unit, "" | "s" | "ms" | "us" | "μs" | "ns").then_some((time, lettered.is_some()))
}

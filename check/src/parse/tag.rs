//! Labels that have the shape of an operation, as the names of anomalies do: `A2:`, `C1.`.

use super::draft::Draft;
use super::line::{Line, quote};
use super::prose::{is_title, label};
use super::steps::scan;
use super::words::{is_word_char, split_digits, split_while, transaction_name};
use crate::schedule::Remark;

pub(super) struct Tag<'a> {
    pub(super) name: &'a str,
    /// The character that ends it.
    mark: char,
    pub(super) rest: &'a str,
}

impl Tag<'_> {
    pub(super) fn has_colon(&self) -> bool {
        matches!(self.mark, ':' | '=')
    }
}

/// What may be a tag at the start of `text`: `A2:`, `A5B (write skew):`, `C1.`, `R2)`, `[A1]`, `A1 -`.
pub(super) fn split(text: &str) -> Option<Tag<'_>> {
    let (name, rest) = split_while(text.strip_prefix(['(', '[']).unwrap_or(text), is_word_char);
    let number = name.strip_prefix(|c: char| c.is_ascii_alphabetic())?;
    let (digits, tail) = split_digits(number.strip_prefix('_').unwrap_or(number));
    let is_access = !tail.is_empty() && name.starts_with(['r', 'w', 'R', 'W']);
    if digits.is_empty() || tail.len() > 1 || is_access || transaction_name(name).is_some() {
        return None;
    }
    let rest = rest.trim_start_matches(' ');
    // Only a commit or an abort has no item, so only its brackets can hold a remark.
    let after_remark = (rest.strip_prefix('(').and_then(|rest| rest.split_once(')')))
        .filter(|(remark, _)| name.starts_with(['A', 'C']) && is_title(remark));
    let rest = after_remark.map_or(rest, |(_, rest)| rest);
    let mark = rest.chars().next().filter(|&c| ":=.)]-–—".contains(c))?;
    let rest = rest.trim_start_matches([mark, ':', '=']);
    (!rest.starts_with('>')).then_some(Tag { name, mark, rest })
}

/// The tag at `offset`, if it labels a schedule. After steps of the `draft`, which it could also
/// commit or abort, it is a label only if the draft has one too.
pub(super) fn read<'l>(
    line: &'l Line,
    offset: usize,
    draft: &Draft,
) -> Result<Option<Tag<'l>>, Remark> {
    let (text, end) = (line.text[offset..].trim_start(), line.text.len());
    let Some(tag) = split(text).filter(|_| label(text).is_none()) else {
        return Ok(None);
    };
    let Ok(scan) = scan(line, line.unquote(end - tag.rest.len()..end), None) else {
        return Ok(None);
    };
    let previous = draft.label.as_ref().map(|(label, _)| label);
    // `A1` and `A2` are alike, but not `Aufgabe` and `A2`.
    let is_alike = previous.is_some_and(|label| {
        let mut letters = label.chars();
        letters.next() == tag.name.chars().next() && !letters.next().is_none_or(char::is_alphabetic)
    });
    let is_whole = scan.interleaves() || is_alike;
    let is_set_off = match tag.has_colon() {
        true => scan.has_access() || scan.steps.is_empty(),
        // In `c1. r2(x). w3(x).` the mark only parts the steps.
        false => scan.has_access() && is_whole && !scan.first_gap(line).contains(tag.mark),
    };
    let is_in_series =
        is_alike || (previous.is_some() && tag.has_colon() && (is_whole || scan.steps.is_empty()));
    if is_set_off && !draft.is_empty() && !is_in_series {
        return Err(line.position(end - text.len()).remark(format!(
            "expected a label or an operation, found {}, which could be either: write a label such \
             as `S2:` to start a schedule, or only a space after an operation",
            quote(text[..text.len() - tag.rest.len()].trim_end())
        )));
    }
    Ok(is_set_off.then_some(tag))
}

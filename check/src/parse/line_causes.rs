//! Why a whole line could not be read, where it looks like a label, a bullet, a heading or a ruler.
//!
//! As in [`causes`](super::causes), the functions only reword an error.

use super::causes::is_already_named;
use super::line::{Line, quote};
use super::prose::{is_title, looks_like_operation, mentions_operation, words};
use super::ruler::resembles_ruler;
use super::steps::scan;
use super::words::{DELIMITERS, Verb, is_separator, resembles_verb, transaction_name};
use crate::schedule::{Position, Remark};

/// Why a line could not be read from `offset`, if what fails is a lead-in such as `Aufgabe 1.` or `◦`.
pub(super) fn of_line(line: &Line, offset: usize, error: Remark) -> Remark {
    let (text, end) = (line.text[offset..].trim_start(), line.text.len());
    let first_step = words(text).find(|&(word, after)| {
        let has_item =
            after.trim_start().starts_with(['(', '[']) || word.starts_with(['r', 'w', 'R', 'W']);
        // A label such as `R2.` looks like a read, but a mark follows it at once.
        let is_label = after.starts_with(['.', ':', ')']);
        transaction_name(word).is_some()
            || (has_item && !is_label && looks_like_operation("", word, after))
    });
    let Some((word, after)) = first_step else {
        return error;
    };
    let (start, steps) = (end - text.len(), end - after.len() - word.len());
    let lead = line.text[start..steps].trim_end();
    let is_at_fault =
        || error.position < line.position(steps) || scan(line, steps..end, None).is_ok();
    if !lead.contains(|c| !is_separator(c)) || is_already_named(lead) || !is_at_fault() {
        return error;
    }
    let advice =
        "start each schedule with a label such as `S1:`, and each step with `-`, `1.` or nothing";
    match mentions_operation(lead) {
        true => (error.position).remark(format!(
            "{}; if {} is a label, {advice}",
            error.message,
            quote(lead)
        )),
        false => line.position(start).remark(format!(
            "expected an operation, found {}, which looks like a label or a bullet: {advice}",
            quote(lead)
        )),
    }
}

/// Why a line that holds only words or numbers could not be read.
pub(super) fn of_words(text: &str, start: Position, error: Remark) -> Remark {
    let first = words(text).next().unwrap_or_default().0;
    let is_plain = |(word, after): (&str, &str)| {
        // The `A1` of `Aufgabe A1` is no abort.
        let is_name = is_title(first) && word.starts_with(char::is_uppercase) && after.is_empty();
        !resembles_verb(word)
            && transaction_name(word).is_none()
            && (is_name || !looks_like_operation("", word, after))
    };
    let is_words = match error.position == start {
        true => is_title(text) || words(text).all(is_plain),
        // Further into a row of a table, or after a verb, the error's own place says more.
        false => {
            is_title(text)
                && Verb::named(first).is_none()
                && !text.contains(DELIMITERS)
                && !text.contains("  ")
        }
    };
    let advice = if resembles_ruler(text) {
        "a timeline's steps: number them above its rows, rising from left to right"
    } else if is_words && !is_already_named(text) {
        "a heading: end a label with `:`, and start a comment with `#`"
    } else {
        return error;
    };
    start.remark(format!(
        "expected an operation, found {}, which looks like {advice}",
        quote(text)
    ))
}

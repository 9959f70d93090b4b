//! Why input could not be read, where it is in a known notation: a predicate, a bare value, a heading.
//!
//! The `of_` functions only reword an error, to name the notation and say what to write instead.

use std::ops::Range;

use super::line::{Line, quote};
use super::order;
use super::prose::{is_title, looks_like_operation, mentions_operation, step_number, words};
use super::ruler::resembles_ruler;
use super::steps::{Step, scan};
use super::table::DELIMITERS;
use super::words::{
    Verb, is_arrow, is_one_of, is_separator, is_word_char, resembles_verb, split_while,
    transaction_name,
};
use crate::schedule::{Position, Remark};

pub(super) const PREDICATES: &str = "Predicates are not read: write a read of each item that one \
    could match, and an insert or a delete as a write of its item, as in r1(k) w2(k)";
const PREDICATE_VERBS: [&str; 12] = [
    "insert",
    "inserts",
    "ins",
    "delete",
    "deletes",
    "del",
    "remove",
    "select",
    "selects",
    "scan",
    "scans",
    "predicate",
];
const PREDICATE_LINKS: [&str; 6] = ["in", "into", "from", "where", "matching", "satisfying"];

/// Why no step could be read after the separators in `gap`, in a line or cell that stops at `end`.
pub(super) fn of_step(
    line: &Line,
    gap: Range<usize>,
    end: usize,
    after_access: bool,
    error: Remark,
) -> Remark {
    let (at, text) = (gap.end, &line.text[gap.end..end]);
    let (read, gap) = line.text[..at].split_at(gap.start);
    if let Some(operands) = operands(text) {
        of_operands(operands, error)
    } else if order::is_unread(read, gap, text) {
        order::refusal(line.position(at), text)
    } else if is_predicate_step(text, after_access) {
        let found = quote(text.trim_end());
        (line.position(at)).remark(format!(
            "expected an operation on an item, found {found}. {PREDICATES}"
        ))
    } else if is_assigned_read(text) {
        line.expected(at, "a read with no variable before it, as in r1(x)")
    } else if after_access && gap == "." && text.starts_with(char::is_numeric) {
        line.expected(
            read.len(),
            "brackets around an item with a dot, as in w1(x1.2)",
        )
    } else if after_access && is_value(gap, text) {
        value(line, at..end)
    } else {
        error
    }
}

/// What the brackets hold in an operation such as `w2[insert k to P]`, if they are closed.
fn operands(text: &str) -> Option<&str> {
    let (letters, _) = split_while(text, char::is_alphabetic);
    Verb::named(letters).filter(|verb| verb.takes_item())?;
    let (_, rest) = split_while(text, is_word_char);
    let inside = rest.trim_start().strip_prefix(['(', '[', '{'])?;
    let mut depth = 1_usize;
    let end = inside.find(|c| {
        depth += usize::from("([{".contains(c));
        depth -= usize::from(")]}".contains(c));
        depth == 0
    })?;
    Some(inside[..end].trim())
}

fn of_operands(operands: &str, error: Remark) -> Remark {
    let without_arrows = operands
        .replace("->", "")
        .replace("<-", "")
        .replace("=>", "");
    let is_logic = |c| "<>{|!".contains(c) || (('∀'..='⋿').contains(&c) && !"−∗≔".contains(c));
    let lists_matches = (operands.split_once(':'))
        .is_some_and(|(name, matches)| name.contains('=') || matches.contains([',', ';']));
    let is_phrase = words(operands)
        .any(|(_, after)| after.starts_with(' ') && after.trim_start().starts_with(is_word_char));
    let is_predicate = without_arrows.contains(is_logic)
        || operands.starts_with(['*', '+', '-'])
        || words(operands).any(|(word, _)| is_one_of(word, &PREDICATE_VERBS) || word == "in")
        || lists_matches
        || (is_phrase && !mentions_operation(operands));
    let message = if is_predicate {
        format!(
            "expected one item, named by one word, found {}. {PREDICATES}",
            quote(operands)
        )
    } else if error.message.contains("after the item") {
        let hint = "write a version as in r1(x2), and a value as in w1(x=5)";
        format!("{}; {hint}. {PREDICATES}", error.message)
    } else {
        error.message
    };
    error.position.remark(message)
}

/// `insert k into P`, `i2(k)`, or the `in P` after `w2(k)`.
fn is_predicate_step(text: &str, after_access: bool) -> bool {
    let (word, after) = split_while(text, is_word_char);
    let (letters, _) = split_while(word, char::is_alphabetic);
    let is_short_verb = is_one_of(letters, &["i", "d", "pr", "pw", "rp", "wp"]);
    let has_link = words(text)
        .take(2)
        .any(|(word, _)| is_one_of(word, &PREDICATE_LINKS));
    is_one_of(letters, &PREDICATE_VERBS)
        || (is_short_verb && after.starts_with(['(', '[']))
        || (after_access && (has_link || text.starts_with(['∈', '∉'])))
}

/// `v := read(x)`.
fn is_assigned_read(text: &str) -> bool {
    let (word, after) = split_while(text, is_word_char);
    after.trim_start().starts_with([':', '=', '←', '<'])
        && !word.is_empty()
        && !looks_like_operation("", word, after)
        && (words(after).next()).is_some_and(|(next, _)| is_one_of(next, &["read", "r"]))
}

/// Whether `text`, which follows an access and then `gap`, is the value read or written.
fn is_value(gap: &str, text: &str) -> bool {
    let (word, after) = words(text).next().unwrap_or_default();
    let is_step_number =
        step_number(text).is_some() && [". ", ") ", ": "].iter().any(|end| after.starts_with(end));
    if is_step_number || looks_like_operation("", word, after) || resembles_verb(word) {
        return false;
    }
    // One word of any language may lead to the value, as `returns` does.
    let has_number = (words(text).take(2))
        .any(|(word, after)| word.starts_with(char::is_numeric) && !after.starts_with(['(', '[']));
    has_number
        || gap.contains(|c| is_arrow(c) || "([{\"".contains(c))
        || text.starts_with(|c| is_arrow(c) || "=:≔+*".contains(c))
        || (text.starts_with('\'') && !gap.is_empty())
        || is_one_of(word, &["returns", "to", "as", "with"])
}

pub(super) fn value(line: &Line, part: Range<usize>) -> Remark {
    line.position(part.start).remark(format!(
        "expected an operation, found {}, which looks like the value of the one before: put a value in \
         brackets with its item, as in w1(x=5), or leave it out, since it affects no verdict",
        quote(line.text[part].trim_end())
    ))
}

/// In `T1: read x -> a` the `a` scans as an abort, but beside a verb in full it is as likely a variable.
pub(super) fn refuse_named_value(
    line: &Line,
    last: &Step<'_>,
    step: &Step<'_>,
) -> Result<(), Remark> {
    let (verb, _) = split_while(&line.text[last.span.clone()], char::is_alphabetic);
    let gap = &line.text[last.span.end..step.span.start];
    let is_in_doubt = step.span.len() == 1
        && last.verb.takes_item()
        && verb.len() > 1
        && gap.trim_end().ends_with(|c| is_arrow(c) || c == '(');
    match is_in_doubt {
        true => Err(line.expected(
            step.span.start,
            "`commit` or `abort` in full, or a value in brackets with its item, as in r1(x=a)",
        )),
        false => Ok(()),
    }
}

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

/// Whether `of_step` knows the notation of `text`, so that its error is the better one.
fn is_already_named(text: &str) -> bool {
    order::is_unread("", "", text) || is_predicate_step(text, false)
}

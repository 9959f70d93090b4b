//! Why a step could not be read, where it is in a known notation: a predicate, a bare value, an order.
//!
//! The `of_` functions only reword an error, to name the notation and say what to write instead.

use std::ops::Range;

use super::line::{Line, quote};
use super::order;
use super::prose::{looks_like_operation, mentions_operation, step_number, words};
use super::scanned::Step;
use super::words::{Verb, is_arrow, is_one_of, is_word_char, resembles_verb, split_while};
use crate::schedule::Remark;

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

/// Whether `of_step` knows the notation of `text`, so that its error is the better one.
pub(super) fn is_already_named(text: &str) -> bool {
    order::is_unread("", "", text) || is_predicate_step(text, false)
}

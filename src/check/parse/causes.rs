//! Notations that are not read. A refusal names the notation, and says what to write instead.
//!
//! The `of_` functions only reword an error. The `refuse_` functions catch a notation that would
//! otherwise pass for something else.

use std::ops::Range;

use super::line::{Line, quote};
use super::prose::{is_title, looks_like_operation, mentions_operation, step_number, words};
use super::ruler::resembles_ruler;
use super::steps::{Step, scan};
use super::words::{
    Verb, is_one_of, is_word_char, resembles_verb, split_while, stem, transaction, transaction_name,
};
use crate::check::schedule::{Position, Remark};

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
/// Signs that order versions and nothing else.
const ORDER_SIGNS: [&str; 7] = ["<<", ">>", "≪", "≫", "«", "\\ll", "\\gg"];
const ARROWS: [char; 8] = ['>', '→', '⟶', '⇒', '⟹', '➔', '➜', '↦'];

/// Why no step could be read after the separators in `gap`, in a line or cell that stops at `end`.
pub(super) fn of_step(
    line: &Line,
    gap: Range<usize>,
    end: usize,
    after_access: bool,
    error: Remark,
) -> Remark {
    let (at, text) = (gap.end, &line.text[gap.end..end]);
    let (word, after) = split_while(text, is_word_char);
    let (letters, _) = split_while(word, char::is_alphabetic);
    let operands = operands(text).filter(|_| Verb::named(letters).is_some_and(Verb::takes_item));
    let is_predicate_step = is_one_of(letters, &PREDICATE_VERBS)
        || (is_one_of(letters, &["i", "d", "pr", "pw", "rp", "wp"])
            && after.starts_with(['(', '[']))
        || (after_access && (is_one_of(word, &PREDICATE_LINKS) || text.starts_with(['∈', '∉'])))
        || (after_access && is_one_of(words(after).next().unwrap_or_default().0, &PREDICATE_LINKS));
    let is_assigned_access = after.trim_start().starts_with([':', '=', '←', '<'])
        && !looks_like_operation("", word, after)
        && (words(after).next()).is_some_and(|(next, _)| is_one_of(next, &["read", "r"]));
    let is_step = looks_like_operation("", word, after) || resembles_verb(word);
    if let Some(operands) = operands {
        match is_predicate(operands) {
            true => error.position.remark(format!(
                "expected one item, named by one word, found {}. {PREDICATES}",
                quote(operands)
            )),
            false if error.message.contains("after the item") => error.position.remark(format!(
                "{}; write a version as in r1(x2), and a value as in w1(x=5)",
                error.message
            )),
            false => error,
        }
    } else if is_order(&line.text[gap.start..end], &line.text[..gap.start], text) {
        order(line.position(at), text)
    } else if is_predicate_step {
        let found = quote(text.trim_end());
        (line.position(at)).remark(format!(
            "expected an operation on an item, found {found}. {PREDICATES}"
        ))
    } else if is_assigned_access {
        line.expected(at, "a read with no variable before it, as in r1(x)")
    } else if after_access && &line.text[gap.clone()] == "." && text.starts_with(char::is_numeric) {
        line.expected(
            gap.start,
            "brackets around an item with a dot, as in w1(x1.2)",
        )
    } else if after_access && !is_step && is_value(&line.text[gap], text) {
        value(line, at..end)
    } else {
        error
    }
}

/// What the brackets hold in an operation such as `w2[insert k to P]`, if they are closed.
fn operands(text: &str) -> Option<&str> {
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

fn is_predicate(operands: &str) -> bool {
    let without_arrows = operands
        .replace("->", "")
        .replace("<-", "")
        .replace("=>", "");
    let is_phrase = words(operands)
        .any(|(_, after)| after.starts_with(' ') && after.trim_start().starts_with(is_word_char));
    without_arrows.contains(|c| "<>≤≥≠∈∉∪∩⊆∧∨{|!".contains(c))
        || operands == "*"
        || words(operands).any(|(word, _)| is_one_of(word, &PREDICATE_VERBS) || word == "in")
        || (operands.split_once(':'))
            .is_some_and(|(name, set)| name.contains('=') || set.contains([',', ';']))
        || (is_phrase && !mentions_operation(operands))
}

/// Whether `text`, which follows an access and then `gap`, is the value read or written.
fn is_value(gap: &str, text: &str) -> bool {
    const LINKS: [&str; 9] = [
        "returns", "gets", "sees", "yields", "is", "as", "to", "with", "value",
    ];
    let (word, after) = split_while(text, is_word_char);
    let is_step_number =
        step_number(text).is_some() && [". ", ") ", ": "].iter().any(|end| after.starts_with(end));
    gap.contains(|c| ARROWS.contains(&c) || "([{\"".contains(c))
        || text.starts_with(|c| "=:≔←⟵⇐+*/".contains(c))
        || (text.starts_with('\'') && !gap.is_empty())
        || (text.starts_with(char::is_numeric) && !is_step_number)
        || is_one_of(word, &LINKS)
}

pub(super) fn value(line: &Line, part: Range<usize>) -> Remark {
    line.position(part.start).remark(format!(
        "expected an operation, found {}, which looks like the value of the one before: put a value in \
         brackets with its item, as in w1(x=5), or leave it out, since it affects no verdict",
        quote(line.text[part].trim_end())
    ))
}

/// In `T1: read x -> a` the `a` is a variable, unless the abort is spelled shorter than the read.
pub(super) fn refuse_named_value(
    line: &Line,
    last: &Step<'_>,
    step: &Step<'_>,
) -> Result<(), Remark> {
    let (verb, _) = split_while(&line.text[last.span.clone()], char::is_alphabetic);
    let is_in_doubt = step.span.len() == 1
        && last.verb.takes_item()
        && verb.len() > 1
        && line.text[last.span.end..step.span.start]
            .trim_end()
            .ends_with(ARROWS);
    match is_in_doubt {
        true => Err(line.expected(
            step.span.start,
            "`commit` or `abort` in full, or a value in brackets with its item, as in r1(x=a)",
        )),
        false => Ok(()),
    }
}

/// Neighbours in `text` that name versions of one item: the first of them, and what parts the two.
fn version_pairs(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    let mut previous = "";
    let neighbours = std::iter::from_fn(move || {
        let (gap, rest) = split_while(text, |c| !is_word_char(c));
        let name;
        (name, text) = split_while(rest, |c| is_word_char(c) || c == '.');
        let is_step = text.starts_with(['(', '[']);
        let first = std::mem::replace(&mut previous, name);
        (!name.is_empty()).then_some((first, gap, if is_step { "" } else { name }))
    });
    let is_version =
        |name: &str| (1..name.len()).contains(&stem(name).len()) && transaction(name).is_none();
    neighbours.filter_map(move |(first, gap, second)| {
        (is_version(first) && is_version(second) && stem(first) == stem(second))
            .then_some((first, gap))
    })
}

fn has_order_sign(text: &str) -> bool {
    ORDER_SIGNS.iter().any(|sign| text.contains(sign))
}

fn has_weak_sign(text: &str) -> bool {
    text.contains(|c| c == '<' || c == '≺' || ARROWS.contains(&c))
}

/// Whether the `unread` end of a line, which fails at `text`, orders versions.
fn is_order(unread: &str, read: &str, text: &str) -> bool {
    let has_access = words(text).any(|(word, after)| {
        word.starts_with(['r', 'w', 'R', 'W']) && after.starts_with(['(', '['])
    });
    (has_order_sign(unread) && !has_access)
        || version_pairs(text).next().is_some_and(|(name, gap)| {
            let is_end = matches!(Verb::named(stem(name)), Some(Verb::Commit | Verb::Abort));
            !is_end && (has_order_sign(gap) || has_weak_sign(gap) || read.contains(name))
        })
}

/// Whether words for people hold an order of versions. `x1 < x2` alone may compare two values.
pub(super) fn states_order(text: &str) -> bool {
    let names_versions = || words(text).any(|(word, _)| word.to_lowercase().starts_with("version"));
    let has_pair = |sign: fn(&str) -> bool| version_pairs(text).any(|(_, gap)| sign(gap));
    has_pair(has_order_sign) || (has_pair(has_weak_sign) && names_versions())
}

/// A title or a label must not swallow an order of versions.
pub(super) fn refuse_order(text: &str, start: Position) -> Result<(), Remark> {
    match states_order(text) {
        true => Err(order(start, text)),
        false => Ok(()),
    }
}

/// `[a1 << a2]` orders the versions of `a`, though it scans as two aborts.
pub(super) fn refuse_order_of_ends(
    line: &Line,
    steps: &[Step<'_>],
    is_item: impl Fn(&str) -> bool,
) -> Result<(), Remark> {
    let mut previous_end = 0;
    for [first, second] in steps.array_windows() {
        let before =
            &line.text[std::mem::replace(&mut previous_end, first.span.end)..first.span.start];
        let sign = line.text[first.span.end..second.span.start].trim();
        let is_version =
            |step: &Step<'_>| step.item.is_empty() && is_item(&line.text[step.span.clone()]);
        // In `w1(a1) < w2(a2) < a1 < a2` the sign parts all the steps.
        if first.verb == second.verb
            && first.item.is_empty()
            && (has_order_sign(sign)
                || (has_weak_sign(sign) && (is_version(first) || is_version(second))))
            && !before.contains(sign)
        {
            return Err(order(
                line.position(first.span.start),
                &line.text[first.span.start..],
            ));
        }
    }
    Ok(())
}

fn order(position: Position, text: &str) -> Remark {
    position.remark(format!(
        "expected an operation, found {}, which looks like a version order, and that is not read. Leave it \
         out to ask whether any order is serializable, or write the accesses in that order and without \
         versions, as in w1(x) r3(x) w2(x)",
        quote(text.trim_end())
    ))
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
    let steps = end - after.len() - word.len()..end;
    let lead = line.text[end - text.len()..steps.start].trim_end();
    let is_at_fault =
        || error.position < line.position(steps.start) || scan(line, steps.clone(), None).is_ok();
    if lead.is_empty() || is_foreign(lead) || !is_at_fault() {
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
        false => line.position(end - text.len()).remark(format!(
            "expected an operation, found {}, which looks like a label or a bullet: {advice}",
            quote(lead)
        )),
    }
}

/// Why a line with no operation could not be read.
pub(super) fn of_words(text: &str, start: Position, error: Remark) -> Remark {
    let is_words = is_title(text)
        || !words(text).any(|(word, _)| resembles_verb(word) || transaction_name(word).is_some());
    let opens_with_verb = words(text)
        .next()
        .is_some_and(|(word, _)| Verb::named(word).is_some());
    if mentions_operation(text) || !is_words || is_foreign(text) {
        error
    } else if resembles_ruler(text) {
        start.remark(format!(
            "expected an operation, found {}: the numbers of a timeline's steps go above its rows, and rise from left to right",
            quote(text)
        ))
    } else if error.position == start || (is_title(text) && !text.contains(':') && !opens_with_verb)
    {
        start.remark(format!(
            "expected an operation, found {}, which looks like a heading: end a label with `:`, and start a comment with `#`",
            quote(text)
        ))
    } else {
        error
    }
}

/// Whether `of_step` has already named the notation in `text`.
fn is_foreign(text: &str) -> bool {
    is_order(text, "", text)
        || words(text)
            .next()
            .is_some_and(|(word, _)| is_one_of(word, &PREDICATE_VERBS))
}

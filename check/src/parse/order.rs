//! Orders of versions, such as `[x1 << x2]`. They are not read, and must not pass for anything else.

use super::line::{Line, quote};
use super::prose::words;
use super::scanned::Step;
use super::words::{Verb, is_arrow, is_word_char, split_while, stem, transaction};
use crate::schedule::{Position, Remark};

/// The warning for an order in a comment.
pub(super) const LEFT_OUT: &str = "is a comment; the version order in it was left out";

pub(super) fn refusal(position: Position, text: &str) -> Remark {
    position.remark(format!(
        "expected an operation, found {}, which looks like a version order, and that is not read. Leave it \
         out to ask whether any order is serializable, or write the accesses in that order and without \
         versions, as in w1(x) r3(x) w2(x)",
        quote(text.trim_end())
    ))
}

/// Whether `text` has a sign that is used for little but versions.
fn has_order_sign(text: &str) -> bool {
    (["<<", ">>", "≪", "≫", "«", "\\ll", "\\gg"].iter()).any(|sign| text.contains(sign))
}

/// Whether `text` has a sign that also parts steps, or compares values.
fn has_weak_sign(text: &str) -> bool {
    text.contains(|c| c == '<' || c == '≺' || is_arrow(c))
}

fn is_version(name: &str) -> bool {
    (1..name.len()).contains(&stem(name).len()) && transaction(name).is_none()
}

/// Each version in `text` that follows another of the same item, with the signs just before it.
fn later_versions(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    let names = std::iter::from_fn(move || {
        let (gap, rest) = split_while(text, |c| !is_word_char(c));
        let name;
        (name, text) = split_while(rest, |c| is_word_char(c) || c == '.');
        let is_step = text.starts_with(['(', '[']);
        (!name.is_empty()).then_some((gap, name, is_step))
    });
    let mut previous = "";
    names.filter_map(move |(gap, name, is_step)| {
        let follows = (is_step || is_version(name))
            && std::mem::replace(&mut previous, if is_step { "" } else { stem(name) })
                == stem(name);
        (follows && !is_step).then_some((gap, name))
    })
}

/// Whether a line goes on with an order, where the steps in `read` and then `gap` lead to `unread`.
pub(super) fn is_unread(read: &str, gap: &str, unread: &str) -> bool {
    let is_access = |(word, after): (&str, &str)| {
        word.starts_with(['r', 'w', 'R', 'W']) && after.starts_with(['(', '['])
    };
    let is_end = |name| matches!(Verb::named(stem(name)), Some(Verb::Commit | Verb::Abort));
    let (word, after) = split_while(unread, is_word_char);
    let names_earlier_version = is_version(word)
        && !after.starts_with(['(', '['])
        && ['(', '[']
            .iter()
            .any(|bracket| read.contains(&format!("{bracket}{word}")));
    let has_no_access = !words(unread).any(is_access);
    let is_own_line = || has_no_access && !words(read).any(is_access);
    names_earlier_version
        || (has_no_access && (has_order_sign(gap) || has_order_sign(unread)))
        || later_versions(unread).next().is_some_and(|(sign, name)| {
            !is_end(name) && (has_order_sign(sign) || has_weak_sign(sign) || is_own_line())
        })
}

/// Whether words for people hold an order. `x1 < x2` alone may compare two values.
pub(super) fn is_stated(text: &str) -> bool {
    let names_versions = || words(text).any(|(word, _)| word.to_lowercase().starts_with("version"));
    let has_pair = |test: fn(&str) -> bool| later_versions(text).any(|(sign, _)| test(sign));
    has_pair(has_order_sign) || (has_pair(has_weak_sign) && names_versions())
}

/// A title or a label must not swallow an order.
pub(super) fn refuse_in_title(text: &str, start: Position) -> Result<(), Remark> {
    match is_stated(text) {
        true => Err(refusal(start, text)),
        false => Ok(()),
    }
}

/// `[a1 << a2]` orders the versions of `a`, though it scans as two aborts.
pub(super) fn refuse_in_steps(
    line: &Line,
    steps: &[Step<'_>],
    is_item: impl Fn(&str) -> bool,
) -> Result<(), Remark> {
    let names_item = |step: &Step<'_>| is_item(&line.text[step.span.clone()]);
    let mut passed = 0;
    for [first, second] in steps.array_windows() {
        let before = &line.text[std::mem::replace(&mut passed, first.span.end)..first.span.start];
        let sign = line.text[first.span.end..second.span.start].trim();
        if first.verb == second.verb
            && !first.verb.takes_item()
            && (has_order_sign(sign) || (has_weak_sign(sign) && (names_item(first) || names_item(second))))
            // In `w1(a1) < w2(a2) < a1 < a2` the sign parts all the steps.
            && !before.contains(sign)
        {
            return Err(refusal(
                line.position(first.span.start),
                &line.text[first.span.start..],
            ));
        }
    }
    Ok(())
}

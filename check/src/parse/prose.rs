//! Telling titles and labels from operations, mistyped ones included.

use super::words::{
    Verb, is_comment, is_one_of, is_schedule_name, is_word_char, resembles_verb, schedule_name,
    split_digits, split_while, transaction, transaction_name,
};

/// Words that open the heading of a schedule.
const HEADINGS: [&str; 6] = [
    "schedule", "history", "exercise", "example", "question", "problem",
];
const LONGEST_LABEL: usize = 200;

/// Each word of `text`, with all that follows it.
pub(super) fn words(mut text: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let word;
        (word, text) = split_while(split_while(text, |c| !is_word_char(c)).1, is_word_char);
        (!word.is_empty()).then_some((word, text))
    })
}

/// Whether any part of `text` is an operation, or looks like an attempt at one.
pub(super) fn mentions_operation(text: &str) -> bool {
    let mut previous = "";
    words(text).any(|(word, after)| {
        let before = std::mem::replace(&mut previous, word);
        looks_like_operation(before, word, after)
    })
}

pub(super) fn looks_like_operation(before: &str, word: &str, after: &str) -> bool {
    let (letters, rest) = split_while(word, |c| !c.is_ascii_digit());
    let letters = letters.trim_end_matches('_');
    let (digits, tail) = split_digits(rest);
    let after_heading = is_one_of(before, &HEADINGS);
    let next = after.trim_start();
    let opens = |text: &str| text.starts_with(['(', '[', '{']);
    if opens(after) {
        // All but `Aufgabe 3(a)` and `Figure 17.3(a)`.
        let numbered = before.starts_with(|c: char| c.is_ascii_digit())
            || (before.len() > 3 && !before.contains(char::is_numeric) && !resembles_verb(before));
        return !(letters.is_empty() && numbered);
    }
    let verb = resembles_verb(letters) || is_one_of(letters, &["r", "w", "c", "a"]);
    if digits.is_empty() {
        let article = is_one_of(word, &["a", "c"]);
        let has_subject = transaction(before).is_some() || transaction_name(next).is_some();
        return verb && !article && (opens(next) || has_subject);
    }
    // `Schedule A1` names a schedule, and `Q3a` a question.
    let name = after_heading && tail.is_empty() && letters.starts_with(char::is_uppercase);
    // A script without letter case writes whole words this way: `第1题`.
    let terse = letters.chars().count() == 1
        && letters.starts_with(|c: char| c.is_lowercase() || c.is_uppercase())
        && !is_one_of(letters, &["s", "h", "t", "q"]);
    (verb && !name) || (terse && (!tail.is_empty() || opens(next)))
}

/// Whether `text` is words for people: it has a real word, and nothing like an operation.
pub(super) fn is_title(text: &str) -> bool {
    let is_real_word = |word: &str| {
        word.len() >= 3 && !word.contains(|c: char| c.is_numeric()) && !resembles_verb(word)
    };
    let opens_with_transaction =
        (words(text).next()).is_some_and(|(word, _)| transaction_name(word).is_some());
    is_schedule_name(text)
        || (!opens_with_transaction
            && !mentions_operation(text)
            && words(text).any(|(word, _)| is_real_word(word)))
}

/// Whether `text` starts with a comment, which may follow an operation. `--` also parts operations.
pub(super) fn is_remark(text: &str) -> bool {
    let is_prose = |rest: &str| {
        let (word, _) = split_while(rest, char::is_alphabetic);
        !word.is_empty() && Verb::named(word).is_none() && label(rest).is_none() && is_title(rest)
    };
    is_comment(text) || text.strip_prefix("-- ").is_some_and(is_prose)
}

/// Whether a title announces a schedule: `Schedule 2`, `S2 (lost update)`.
pub(super) fn is_heading(title: &str) -> bool {
    schedule_name(title)
        .is_some_and(|(name, rest)| rest.is_empty() || name.contains(|c: char| c.is_ascii_digit()))
        || (words(title).next()).is_some_and(|(word, _)| is_one_of(word, &HEADINGS))
}

/// The label that `text` starts with (`S1:`, `Lost update:`, `H =`, `(a)`), and the rest.
pub(super) fn label(text: &str) -> Option<(&str, &str)> {
    let lettered = text.strip_prefix('(').unwrap_or(text).as_bytes();
    if let [letter, b')', b' ' | b'\t', ..] = lettered
        && letter.is_ascii_alphabetic()
    {
        return Some(text.split_at(text.len() - lettered.len() + 2));
    }
    const PADDING: [char; 6] = [' ', '\t', ',', ';', '|', '"'];
    // `S1 r1(x)` and `S1,r1(x)` need no colon, but `S1 (x)` is a shared lock.
    if let Some((name, rest)) = schedule_name(text)
        && rest.starts_with(PADDING)
        && name.ends_with(|c: char| c.is_ascii_digit())
        && (words(rest).next()).is_some_and(|(word, after)| looks_like_operation("", word, after))
        && rest
            .trim_start_matches(PADDING)
            .starts_with(char::is_alphabetic)
    {
        return Some((name, rest));
    }
    let end = text
        .bytes()
        .take(LONGEST_LABEL)
        .position(|b| b == b':' || b == b'=')?;
    let name = text[..end].trim_matches([' ', '\t', '"']);
    let rest = &text[end + 1..];
    let mut named = words(name).skip_while(|(word, _)| split_digits(word).1.is_empty());
    let (first, _) = named.next()?;
    let lone_verb = named.next().is_none() && resembles_verb(first);
    let is_label = transaction_name(name).is_none()
        && transaction_name(first).is_none()
        && !lone_verb
        && !mentions_operation(name);
    is_label.then(|| (name, rest.strip_prefix('=').unwrap_or(rest)))
}

/// Whether a comment may be a heading in any language: a few words and a number, as in `Aufgabe 2`.
pub(super) fn is_numbered_heading(text: &str) -> bool {
    let names_a_part = |word| {
        is_time_word(word) || is_one_of(word, &["phase", "page"]) || transaction(word).is_some()
    };
    let is_number = |word: &str| {
        word.contains(char::is_numeric)
            || word.chars().all(|c| "IVX一二三四五六七八九十".contains(c))
    };
    words(text).take(3).any(|(word, _)| is_number(word))
        && !words(text).any(|(word, _)| names_a_part(word))
        && !mentions_operation(text)
}

/// The step number that `text` starts with (`3.`, `(3)`, `Step 3:`), and the rest.
pub(super) fn step_number(text: &str) -> Option<(u64, &str)> {
    let (word, rest) = split_while(text, |c| c.is_ascii_alphabetic());
    if !is_one_of(word, &["", "step", "time"]) {
        return None;
    }
    let (digits, rest) = split_digits(rest.trim_start_matches([' ', '(', '#', '|', '"']));
    let ends = rest.is_empty() || rest.starts_with([' ', '\t', '.', ')', ':', ',', ';', '|', '"']);
    let rest = rest.strip_prefix([')', ':', '.']).unwrap_or(rest);
    Some((digits.parse().ok().filter(|_| ends)?, rest))
}

/// Whether a line only frames the schedule: it is blank, a rule, a code fence or a `sep=` line.
pub(super) fn is_furniture(raw: &str, text: &str) -> bool {
    let is_ruling = |c: char| " \t,;|&\"-=_+:*–—".contains(c) || ('─'..='╿').contains(&c);
    let raw = raw.trim().trim_matches('"');
    let language = raw.strip_prefix("```").or(raw.strip_prefix("~~~"));
    text.chars().all(is_ruling)
        || language
            .is_some_and(|name| name.chars().all(char::is_alphabetic) && !resembles_verb(name))
        || raw.strip_prefix("sep=").is_some_and(|rest| rest.len() <= 1)
}

pub(super) fn is_time_word(word: &str) -> bool {
    is_one_of(word, &["time", "step", "t", "#", "no", "no.", "timestamp"])
}

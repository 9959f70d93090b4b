//! The vocabulary of schedules: verbs, transaction names and separators.

use unicode_normalization::char::is_combining_mark;

use crate::schedule::Number;

/// What may part the cells of a table.
pub(super) const DELIMITERS: [char; 5] = ['|', '\t', ';', ',', '&'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    Read,
    Write,
    Commit,
    Abort,
    Begin,
    /// The end of a transaction's work, ahead of its commit or abort.
    End,
    Lock(Mode),
    Unlock,
    /// Work on local variables, such as `A := A - 50` or `display(A)`.
    Compute,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Shared,
    Exclusive,
    /// The only kind of lock that there is, and so exclusive.
    Unstated,
    /// Perhaps in a second argument, which is not read.
    InArgument,
}

impl Verb {
    pub(super) fn takes_item(self) -> bool {
        matches!(
            self,
            Self::Read | Self::Write | Self::Lock(_) | Self::Unlock
        )
    }

    /// Letter case, `_` and `-` make no difference.
    pub(super) fn named(word: &str) -> Option<Self> {
        let mut folded = [0; 20];
        let mut length = 0;
        for byte in word.bytes().filter(|byte| !b"_-".contains(byte)) {
            *folded.get_mut(length)? = byte.to_ascii_lowercase();
            length += 1;
        }
        Some(match str::from_utf8(&folded[..length]).ok()? {
            "r" | "rd" | "read" | "reads" | "readitem" => Self::Read,
            "w" | "wr" | "write" | "writes" | "writeitem" => Self::Write,
            "c" | "co" | "com" | "cmt" | "commit" | "commits" | "committransaction" => Self::Commit,
            "a" | "ab" | "abt" | "abort" | "aborts" | "rollback" | "aborttransaction" => {
                Self::Abort
            }
            "b" | "st" | "bot" | "begin" | "begins" | "start" | "starts" | "begintransaction"
            | "starttransaction" => Self::Begin,
            "e" | "eot" | "end" | "endtransaction" => Self::End,
            "l" | "lock" | "lockitem" => Self::Lock(Mode::Unstated),
            "s" | "sl" | "rl" | "ls" | "locks" | "slock" | "rlock" | "readlock" => {
                Self::Lock(Mode::Shared)
            }
            "x" | "xl" | "wl" | "lx" | "lockx" | "xlock" | "wlock" | "writelock" => {
                Self::Lock(Mode::Exclusive)
            }
            "u" | "ul" | "ru" | "wu" | "unlock" | "unlocks" | "unlockitem" => Self::Unlock,
            "display" | "print" => Self::Compute,
            _ => return None,
        })
    }
}

/// Whether a word is a spelled-out verb, or one slip away from it.
pub(super) fn resembles_verb(word: &str) -> bool {
    const SPELLED_OUT: [&str; 8] = [
        "read", "reads", "write", "writes", "commit", "commits", "abort", "rollback",
    ];
    let near = |verb: &&str| strsim::osa_distance(&word.to_lowercase(), verb) <= 1;
    (3..20).contains(&word.len()) && (Verb::named(word).is_some() || SPELLED_OUT.iter().any(near))
}

pub(super) fn is_separator(c: char) -> bool {
    matches!(
        c,
        ' ' | '\t' | ',' | ';' | '.' | '|' | '&' | '"' | '-' | '<' | '>'
    ) || matches!(c, '(' | ')' | '[' | ']' | '{' | '}')
        || (!c.is_ascii() && "→⟶⇒⟹➔➜↦≺⟨⟩〈〉·•…–—、。".contains(c))
}

pub(super) fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || (!c.is_ascii() && is_combining_mark(c))
}

/// Splits `text` after its leading characters that pass `test`.
pub(super) fn split_while(text: &str, test: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|c| !test(c)).unwrap_or(text.len()))
}

pub(super) fn split_digits(text: &str) -> (&str, &str) {
    split_while(text, |c| c.is_ascii_digit())
}

pub(super) fn is_one_of(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| known.eq_ignore_ascii_case(word))
}

/// The transaction that `text` starts with (`T1`, `T_1`, `Transaction 1`), and the rest.
pub(super) fn transaction_name(text: &str) -> Option<(Number, &str)> {
    let (word, rest) = split_while(text, |c| c.is_ascii_alphabetic());
    if !is_one_of(word, &["t", "tx", "txn", "tr", "trans", "transaction"]) {
        return None;
    }
    let rest = rest.strip_prefix(['_', ' ']).unwrap_or(rest);
    let repeated = rest.strip_prefix('T');
    let rest = repeated.map_or(rest, |rest| rest.strip_prefix('_').unwrap_or(rest));
    let (digits, rest) = split_digits(rest);
    Some((Number(digits.parse().ok()?), rest))
}

/// The transaction that all of `text` names.
pub(super) fn transaction(text: &str) -> Option<Number> {
    transaction_name(text).and_then(|(number, rest)| matches!(rest, "" | ":").then_some(number))
}

/// The schedule name that `text` starts with (`S`, `S1`, `H_2'`, `Sa`), and the rest.
pub(super) fn schedule_name(text: &str) -> Option<(&str, &str)> {
    let rest = text.strip_prefix(['S', 'H', 's', 'h'])?;
    let rest = rest.strip_prefix('_').unwrap_or(rest);
    let rest = split_digits(rest).1;
    let rest = (rest.strip_prefix(|c: char| c.is_ascii_alphabetic())).unwrap_or(rest);
    let rest = rest.trim_start_matches('\'');
    (!rest.starts_with(is_word_char)).then(|| text.split_at(text.len() - rest.len()))
}

pub(super) fn is_schedule_name(text: &str) -> bool {
    schedule_name(text).is_some_and(|(_, rest)| rest.is_empty())
}

/// Whether `text` starts with a comment. `#3` is none, and nor is a spreadsheet's `#N/A`.
pub(super) fn is_comment(text: &str) -> bool {
    let after_hash = text.strip_prefix('#');
    text.starts_with('%')
        || text.starts_with("//")
        || after_hash.is_some_and(|rest| !rest.starts_with(is_word_char))
}

/// A name without the number of a version: `x` for `x1`, `x_1`, `x1.2` and `x_init`.
pub(super) fn stem(name: &str) -> &str {
    let name = name.strip_suffix("_init").unwrap_or(name);
    name.trim_end_matches(|c: char| c.is_numeric() || c == '_' || c == '.')
}

/// Whether `c` is an arrow of any shape, or the tip of `->`.
pub(super) fn is_arrow(c: char) -> bool {
    matches!(c, '>' | '←'..='⇿' | '➔'..='➾' | '⟰'..='⟿' | '⤀'..='⥿')
}

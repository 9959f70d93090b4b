//! One line of input without its LaTeX, Markdown and typography, and where each character stood.

use std::ops::Range;

use unicode_normalization::UnicodeNormalization;

use crate::schedule::{Position, Remark};

/// LaTeX commands that only style their argument.
const STYLES: &str = "mathrm mathit mathbf mathsf mathtt mathcal text textrm textit textbf \
    textsf texttt textsc textsubscript emph mbox operatorname left right big bigl bigr rm it bf tt";
/// LaTeX commands that stand between operations.
const SPACERS: &str = "quad qquad langle rangle ldots cdots dots cdot hline toprule midrule \
    bottomrule newline centering";
const ARROWS: &str = "to rightarrow longrightarrow Rightarrow";
const MARKUP: [&str; 5] = ["$", "`", "**", "<sub>", "</sub>"];

#[derive(Default)]
pub(super) struct Line {
    pub(super) number: u32,
    pub(super) text: String,
    /// For each byte of `text`, and for its end, the column in the input.
    columns: Vec<u32>,
    /// How many brackets are open at its end, those of earlier lines included, and where the first is.
    open: (usize, Option<Position>),
    /// The offsets of its closing brackets that close nothing.
    strays: Vec<u32>,
}

impl Line {
    /// Replaces this line with the next one of the input.
    pub(super) fn advance(&mut self, raw: &str) {
        self.number += 1;
        self.text.clear();
        self.columns.clear();
        // For each open brace, whether it is LaTeX's and so dropped.
        let mut braces = Vec::new();
        let mut takes_argument = false;
        let mut column = 1;
        let mut rest = raw;
        while let Some(first) = rest.chars().next() {
            let single = first.len_utf8();
            let (length, kept) = match first {
                '\\' => command(rest),
                '{' => {
                    braces.push(takes_argument);
                    (1, (!takes_argument).then_some('{'))
                }
                '}' => (1, (braces.pop() != Some(true)).then_some('}')),
                '$' | '`' | '*' | '<' => match MARKUP.iter().find(|m| rest.starts_with(**m)) {
                    Some(markup) => (markup.len(), None),
                    None => (1, Some(first)),
                },
                _ => (single, plain(first)),
            };
            takes_argument = kept == Some('_') || (first == '\\' && kept.is_none());
            if let Some(c) = kept {
                self.text.push(c);
                self.columns.resize(self.text.len(), column);
            }
            column += rest[..length].chars().count() as u32;
            rest = &rest[length..];
        }
        self.columns.push(column);
        self.match_brackets();
    }

    fn match_brackets(&mut self) {
        self.strays.clear();
        for (offset, c) in self.text.char_indices() {
            match (c, self.open) {
                ('(' | '[' | '{', (depth, first)) => {
                    self.open = (depth + 1, first.or(Some(self.position(offset))))
                }
                (')' | ']' | '}', (0, _)) => self.strays.push(offset as u32),
                (')' | ']' | '}', (depth, first)) => {
                    self.open = (depth - 1, first.filter(|_| depth > 1))
                }
                _ => {}
            }
        }
    }

    pub(super) fn is_stray(&self, offset: usize) -> bool {
        self.strays.binary_search(&(offset as u32)).is_ok()
    }

    /// The first bracket that is still open.
    pub(super) fn unclosed(&self) -> Option<Position> {
        self.open.1
    }

    pub(super) fn position(&self, offset: usize) -> Position {
        Position {
            line: self.number,
            column: self.columns[offset],
        }
    }

    /// The columns of the input that a part of the text covers.
    pub(super) fn columns(&self, part: &Range<usize>) -> Range<u32> {
        self.columns[part.start]..self.columns[part.end]
    }

    /// `part` without the spaces and quotes around it.
    pub(super) fn trim(&self, part: Range<usize>) -> Range<usize> {
        let padding = [' ', '\t', '"'];
        let rest = self.text[part.clone()].trim_start_matches(padding);
        let start = part.end - rest.len();
        start..start + rest.trim_end_matches(padding).len()
    }

    /// `part` without a pair of single quotes around all of it. Elsewhere one is a prime.
    pub(super) fn unquote(&self, part: Range<usize>) -> Range<usize> {
        let rest = self.text[part.clone()].trim_start();
        let inside = (rest.strip_prefix('\''))
            .and_then(|rest| rest.trim_end_matches([' ', ',', ';']).strip_suffix('\''));
        let start = part.end - rest.len() + 1;
        inside.map_or(part, |inside| start..start + inside.len())
    }

    pub(super) fn expected(&self, offset: usize, expected: &str) -> Remark {
        let word = self.text[offset..].split_whitespace().next();
        let found = word.map_or("the end of the line".to_owned(), quote);
        self.position(offset)
            .remark(format!("expected {expected}, found {found}"))
    }
}

/// The user's text for a message, cut short if it is long.
pub(super) fn quote(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((cut, _)) => format!("`{}...`", &text[..cut]),
        None => format!("`{text}`"),
    }
}

/// The length of the LaTeX command that starts `text`, and what it leaves. An unknown one stays.
fn command(text: &str) -> (usize, Option<char>) {
    let after = &text[1..];
    let rest = after.trim_start_matches(|c: char| c.is_ascii_alphabetic());
    let name = &after[..after.len() - rest.len()];
    let among = |names: &str| names.split(' ').any(|known| known == name);
    match (name, rest.chars().next()) {
        ("", Some(c @ ('_' | '{' | '}' | '%' | '#'))) => (2, Some(c)),
        ("", Some('\\' | ',' | ';' | ':' | '!' | ' ' | '(' | ')' | '[' | ']')) => (2, Some(' ')),
        ("", None) => (1, Some(' ')),
        ("begin" | "end", Some('{')) => (text.len() - after_environment(rest).len(), Some(' ')),
        ("prec", _) => (1 + name.len(), Some('≺')),
        _ if among(ARROWS) => (1 + name.len(), Some('→')),
        _ if among(STYLES) => (1 + name.len(), None),
        _ if among(SPACERS) => (1 + name.len(), Some(' ')),
        _ => (1, Some('\\')),
    }
}

/// Passes `{tabular}{c|c}`: groups with no digit or bracket, which can hold no operation.
fn after_environment(mut text: &str) -> &str {
    let in_group = |c: char| c.is_ascii_alphabetic() || "|* ".contains(c);
    while let Some(rest) = (text.strip_prefix('{'))
        .and_then(|group| group.trim_start_matches(in_group).strip_prefix('}'))
    {
        text = rest;
    }
    text
}

/// The plain form of a character: `₁` is `1`, `𝑟` is `r`, a no-break space is a space.
fn plain(c: char) -> Option<char> {
    match c {
        '~' => Some(' '),
        _ if c.is_ascii() => Some(c),
        '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}'..='\u{2063}' | '\u{feff}' => {
            None
        }
        '│' | '┃' | '║' => Some('|'),
        '“' | '”' | '„' => Some('"'),
        '′' | '‘' | '’' => Some('\''),
        // A superscript is no part of the number before it.
        '²' | '³' | '¹' | '⁰'..='⁹' => Some(c),
        _ => {
            let mut folded = std::iter::once(c).nfkc();
            folded
                .next()
                .filter(|_| folded.next().is_none())
                .or(Some(c))
        }
    }
}

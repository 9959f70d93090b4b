//! A place in a line, and the way from there to the next operation.

use crate::parse::causes;
use crate::parse::line::Line;
use crate::parse::prose::{is_remark, mentions_operation};
use crate::parse::scanned::{Doubt, Step};
use crate::parse::words::{
    is_separator, is_word_char, schedule_name, split_digits, split_while, transaction_name,
};
use crate::schedule::{Number, Remark};

pub(super) struct Scanner<'a> {
    pub(super) line: &'a Line,
    pub(super) rest: &'a str,
    pub(super) end: usize,
    /// The transaction of an operation that names none.
    pub(super) owner: Option<Number>,
    /// The first step whose name or number runs into a closing bracket.
    pub(super) before_bracket: Option<usize>,
    /// The `other_name` of the step being read.
    pub(super) other_name: &'a str,
}

impl Scanner<'_> {
    pub(super) fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    pub(super) fn expected(&self, expected: &str) -> Remark {
        self.line.expected(self.offset(), expected)
    }

    /// Passes separators, and says whether anything is left.
    pub(super) fn find_step(&mut self, mut last: Option<&mut Step<'_>>) -> Result<bool, Remark> {
        loop {
            if self.rest.starts_with("<-") {
                let (next, _) = split_while(self.rest[2..].trim_start(), |c| c != ' ');
                return Err(
                    match mentions_operation(next) || transaction_name(next).is_some() {
                        true => self.expected("time to run from left to right"),
                        false => causes::value(self.line, self.offset()..self.end),
                    },
                );
            }
            if self.rest.is_empty() || is_remark(self.rest) {
                return Ok(false);
            }
            if let Some(last) = last
                .as_mut()
                .filter(|_| self.rest.starts_with([')', ']', '}']))
            {
                if self.line.text[..self.offset()].ends_with(is_word_char) {
                    self.before_bracket.get_or_insert(last.span.start);
                }
                // Brackets share keys with digits, so a step that touches one may be mistyped: `r29x)`.
                match (self.line.is_stray(self.offset()), self.before_bracket) {
                    (true, Some(step)) => {
                        return Err(self
                            .line
                            .expected(step, "an opening bracket for each closing one"));
                    }
                    (true, None) => _ = last.doubt.get_or_insert(Doubt::StrayBracket),
                    (false, _) => {}
                }
            }
            let rest = self.rest.strip_prefix("=>");
            match rest.or_else(|| self.rest.strip_prefix(is_separator)) {
                Some(rest) => self.rest = rest,
                None => return Ok(true),
            }
        }
    }

    pub(super) fn at_label(&self) -> bool {
        schedule_name(self.rest).is_some_and(|(name, rest)| {
            (self.owner.is_none() || name.contains(|c: char| c.is_ascii_digit()))
                && rest.trim_start().starts_with([':', '='])
        })
    }
}

/// The transaction that `text` starts with, as `1` or `T1`, and the rest.
pub(super) fn numbered(text: &str) -> Option<(Number, &str)> {
    let (digits, rest) = split_digits(text);
    (digits.parse().ok().map(|number| (Number(number), rest))).or_else(|| transaction_name(text))
}

//! Reading the item of an operation, and passing its value.

use super::scanner::{Scanner, numbered};
use crate::parse::prose::mentions_operation;
use crate::parse::scanned::Doubt;
use crate::parse::words::{
    Verb, is_one_of, is_word_char, resembles_verb, split_digits, split_while, transaction,
};
use crate::schedule::{Number, Remark};

impl<'a> Scanner<'a> {
    /// `(x)`, `[x=5]`, `(x, 5)`, `(T1, x)`, `(x)=5`.
    pub(super) fn bracketed(
        &mut self,
        verb: Verb,
        close: char,
        number: &mut Option<Number>,
    ) -> Result<(&'a str, Option<Doubt>), Remark> {
        self.rest = self.rest.trim_start_matches(' ')[1..].trim_start_matches(' ');
        if number.is_none()
            && let Some((named, rest)) = numbered(self.rest)
            && let Some(rest) = rest.trim_start().strip_prefix(',')
            && self
                .owner
                .is_none_or(|owner| owner == named || self.rest.starts_with('T'))
        {
            *number = Some(named);
            self.rest = rest.trim_start();
        }
        let (item, rest) = split_item(self.rest);
        if item.is_empty() {
            return Err(self.expected("the name of an item"));
        }
        self.rest = rest.trim_start_matches(' ');
        let signs = [",", ":=", "=", ":", "←", "<-", "→", "->"];
        let mut doubt = None;
        if let Some(sign) = signs.iter().find(|sign| self.rest.starts_with(**sign)) {
            self.rest = self.rest[sign.len()..].trim_start_matches(' ');
            // One word alone hides no operation, though it may look like one: `read(P, a1)`.
            let (word, after) = split_while(self.rest, is_word_char);
            let after_variable = Some(after).filter(|after| {
                *sign == ","
                    && !word.is_empty()
                    && after.starts_with(close)
                    && !resembles_verb(word)
            });
            let rest = (after_variable.or_else(|| after_expression(self.rest)))
                .ok_or_else(|| self.expected("a value"))?;
            let value = self.rest[..self.rest.len() - rest.len()].trim_end();
            let numeric = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
            if *sign == "," && split_item(value).1.is_empty() && numeric(value) == numeric(item) {
                // `READ(A,t)` reads into a variable, but `r1(x,y)` may well read two items.
                let into_variable =
                    item.starts_with(char::is_uppercase) && value.starts_with(char::is_lowercase);
                if !into_variable && !numeric(item) {
                    return Err(self.expected(
                        "one item in an operation (write two as r1(x) r1(y), a value as r1(x=y))",
                    ));
                }
                doubt = Some(Doubt::SecondArgument);
            }
            // A value flows out of the item in a read, and into it in a write.
            let is_backwards = match verb {
                Verb::Read => matches!(*sign, ":" | ":=" | "←" | "<-"),
                _ => verb == Verb::Write && matches!(*sign, ":" | "→" | "->"),
            };
            if is_backwards && !numeric(value) && split_item(value).1.is_empty() {
                self.other_name = value;
            }
            self.rest = rest;
        }
        self.rest = (self.rest.strip_prefix(close))
            .ok_or_else(|| self.expected(&format!("`{close}` after the item")))?;
        if let Some(value) = self
            .rest
            .strip_prefix('=')
            .or(self.rest.strip_prefix(" = "))
            && let (digits, rest) = split_digits(value.trim_start_matches([' ', '-']))
            && !digits.is_empty()
        {
            self.rest = rest
                .strip_prefix('.')
                .map_or(rest, |rest| split_digits(rest).1);
        }
        Ok((item, doubt))
    }

    /// `R1X`, `r1 x`, `T1 reads x`, `T1,R,x`.
    pub(super) fn bare_item(&mut self, numbered: bool) -> Result<(&'a str, Option<Doubt>), Remark> {
        let glue: &[char] = match numbered {
            true => &[' ', '_', ':'],
            false => &[' ', '\t', ',', ';', '|', '"'],
        };
        let start = self.rest.trim_start_matches(glue);
        if start
            .strip_prefix(|c: char| c.is_ascii_alphabetic())
            .is_some_and(starts_operation)
        {
            self.rest = &start[1..];
            return Ok((&start[..1], Some(Doubt::RunTogether)));
        }
        self.rest = start;
        let (item, rest) = split_while(start, is_word_char);
        let not_an_item = (item
            .char_indices()
            .any(|(at, _)| starts_operation(&item[at..])))
            || resembles_verb(item)
            || transaction(item).is_some();
        if item.is_empty() || not_an_item || rest.starts_with(['(', '[']) {
            return Err(self.expected("an item in brackets, as in r1(x)"));
        }
        self.rest = rest;
        Ok((item, None))
    }
}

/// Whether an operation starts here, in the midst of a word.
fn starts_operation(text: &str) -> bool {
    let after_letter = text.strip_prefix(['r', 'w', 'c', 'a', 'R', 'W', 'C', 'A']);
    let has_number = |rest: &str| {
        let rest = rest.strip_prefix('_').unwrap_or(rest);
        rest.starts_with(|c: char| c.is_ascii_digit())
    };
    let starts_with = |verb: &&str| {
        text.get(..verb.len())
            .is_some_and(|word| is_one_of(word, &[verb]))
    };
    after_letter.is_some_and(has_number) || ["commit", "abort", "rollback"].iter().any(starts_with)
}

/// Splits after an item's name: `x`, `acct_7`, `t.balance`, `x'`, `row[3]`.
fn split_item(text: &str) -> (&str, &str) {
    if !text.starts_with(is_word_char) {
        return ("", text);
    }
    let (name, rest) = split_while(text, |c| is_word_char(c) || c == '.' || c == '\'');
    let after_index = (rest.strip_prefix('['))
        .filter(|_| !mentions_operation(name))
        .and_then(|index| split_while(index, is_word_char).1.strip_prefix(']'));
    text.split_at(text.len() - after_index.unwrap_or(rest).len())
}

/// What follows the arithmetic that `text` starts with, unless that could hide an operation.
pub(super) fn after_expression(text: &str) -> Option<&str> {
    let mut depth = 0_usize;
    let end = text.find(|c| match c {
        '(' => {
            depth += 1;
            false
        }
        ')' => depth.checked_sub(1).map(|outer| depth = outer).is_none(),
        _ => !is_word_char(c) && !" +-*/.%'−–×∗".contains(c),
    });
    let (value, rest) = text.split_at(end.unwrap_or(text.len()));
    // Two words with no operator between them are not arithmetic: `A + 1 commit`.
    let mut pairs = value
        .split_whitespace()
        .zip(value.split_whitespace().skip(1));
    let hides_operation = pairs.any(|(left, right)| {
        left.ends_with(|c| is_word_char(c) || c == ')') && right.starts_with(is_word_char)
    }) || mentions_operation(value)
        || value.split(|c| !is_word_char(c)).any(resembles_verb);
    (depth == 0 && value.contains(is_word_char) && !hides_operation).then_some(rest)
}

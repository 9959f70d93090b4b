//! Reading one operation: its verb and its transaction, and then its item.

use super::item::after_expression;
use super::scanner::{Scanner, numbered};
use crate::parse::prose::{mentions_operation, step_number};
use crate::parse::scanned::{Doubt, Step};
use crate::parse::words::{
    Mode, Verb, is_one_of, is_separator, is_word_char, resembles_verb, split_while,
    transaction_name,
};
use crate::schedule::{Number, Remark};

const AN_OPERATION: &str = "an operation such as r1(x), w1(x), c1 or a1";

impl<'a> Scanner<'a> {
    pub(super) fn step(&mut self) -> Result<Step<'a>, Remark> {
        let start = self.offset();
        let mut doubt = None;
        let mut item = "";
        let (mut verb, mut number) = if self.owner.is_some() && self.assignment() {
            (Verb::Compute, None)
        } else {
            let (verb, word) = self.verb()?;
            if matches!(verb, Verb::Lock(_) | Verb::Unlock) && word.len() == 1 {
                doubt = Some(Doubt::OneLetterLock);
            }
            if verb == Verb::Compute {
                self.rest = after_expression(self.rest).ok_or_else(|| self.expected("a value"))?;
            }
            let number = self.number(verb)?;
            let has_item = self.rest.starts_with(['(', '[']);
            match verb {
                Verb::End if has_item && word.len() == 1 => {
                    return Err(self.line.expected(
                        start,
                        "r and w for reads and writes, as l is a lock and e an end",
                    ));
                }
                _ if word == "s" && number.is_some() && self.is_at_next_step() => {
                    doubt = None;
                    (Verb::Begin, number)
                }
                // `T1 locks A`, and not `lock-S(A)`.
                _ if is_one_of(word, &["locks"])
                    && !self.rest.trim_start().starts_with(['(', '[']) =>
                {
                    (Verb::Lock(Mode::Unstated), number)
                }
                _ => (verb, number),
            }
        };
        if verb.takes_item() {
            let found = match self.rest.trim_start_matches(' ').chars().next() {
                Some('(') => self.bracketed(verb, ')', &mut number),
                Some('[') => self.bracketed(verb, ']', &mut number),
                Some('{') => self.bracketed(verb, '}', &mut number),
                _ => self.bare_item(number.is_some()),
            };
            // `x1` alone is far more likely a slip than a lock that lacks its item.
            let (name, item_doubt) = found.map_err(|error| match doubt {
                Some(_) => self.line.expected(start, AN_OPERATION),
                None => error,
            })?;
            (item, doubt) = (name, doubt.or(item_doubt));
            let written = &self.line.text[start..self.offset()];
            if verb == Verb::Lock(Mode::Unstated)
                && !written
                    .trim_end_matches([')', ']', '}', ' '])
                    .ends_with(item)
            {
                verb = Verb::Lock(Mode::InArgument);
            }
        }
        let number = number.or(self.owner).ok_or_else(|| {
            let expected = "an operation with its transaction, such as r1(x) or T1: R(x)";
            self.line.expected(start, expected)
        })?;
        Ok(Step {
            number,
            verb,
            item,
            other_name: std::mem::take(&mut self.other_name),
            span: start..self.offset(),
            doubt,
        })
    }

    /// Whether another step follows and no item, so that `s1` is a start and not a shared lock.
    fn is_at_next_step(&self) -> bool {
        let next = self.rest.trim_start_matches([' ', '\t', ',', ';']);
        let (letters, rest) = split_while(next, char::is_alphabetic);
        let is_step = numbered(rest).is_some()
            && (is_one_of(letters, &["s", "r", "w"]) || resembles_verb(letters));
        next.len() < self.rest.len() && is_step
    }

    /// Passes `A := A - 50`.
    fn assignment(&mut self) -> bool {
        // Operations that run together make one long word, which must not be scanned for each.
        const LONGEST_NAME: usize = 64;
        let head = &self.rest[..self.rest.floor_char_boundary(LONGEST_NAME)];
        let (name, _) = split_while(head, is_word_char);
        let rest = self.rest[name.len()..].trim_start_matches(' ');
        let value = [":=", "=", "←", "<-"]
            .iter()
            .find_map(|sign| rest.strip_prefix(sign));
        let rest = value
            .filter(|value| !value.starts_with('>') && name.starts_with(char::is_alphabetic))
            .filter(|_| !resembles_verb(name) && !mentions_operation(name))
            .and_then(after_expression);
        rest.inspect(|rest| (self.rest, self.other_name) = (rest, name))
            .is_some()
    }

    fn verb(&mut self) -> Result<(Verb, &'a str), Remark> {
        let (run, _) = split_while(self.rest, |c| c.is_alphabetic() || c == '_' || c == '-');
        let word = run.trim_end_matches(['_', '-']);
        // The `T` of `R_T1(A)` belongs to the transaction.
        let before_name = (word.strip_suffix('T'))
            .filter(|stem| transaction_name(&self.rest[stem.len()..]).is_some());
        let found = [Some(word), before_name].into_iter().flatten();
        let (verb, word) = (found
            .filter_map(|word| Some((Verb::named(word)?, word)))
            .next())
        .ok_or_else(|| self.expected(self.what_is_missing(word)))?;
        self.rest = &self.rest[word.len()..];
        let (noun, rest) = split_while(self.rest.trim_start_matches(' '), char::is_alphabetic);
        if !verb.takes_item() && is_one_of(noun, &["transaction", "tran", "work"]) {
            self.rest = rest;
        }
        Ok((verb, word))
    }

    fn what_is_missing(&self, word: &str) -> &'static str {
        let name = word
            .strip_prefix(['r', 'w', 'R', 'W'])
            .map(|name| name.trim_start_matches('_'));
        if name.is_some_and(|name| name.len() == 1)
            && self.rest[word.len()..].starts_with(['(', '['])
        {
            "a number for each transaction, as in r1(x)"
        } else if step_number(self.rest).is_some_and(|(_, rest)| mentions_operation(rest)) {
            "an operation (a step's number may only open its line)"
        } else {
            AN_OPERATION
        }
    }

    /// The transaction after a verb: `r1`, `r_1`, `commit T1`, `commit(T1)`.
    fn number(&mut self, verb: Verb) -> Result<Option<Number>, Remark> {
        let attached = self.rest.strip_prefix('_').unwrap_or(self.rest);
        let spaced = self.rest.trim_start_matches(' ');
        if let Some((number, rest)) = numbered(attached) {
            self.rest = rest;
            return Ok(Some(number));
        } else if attached.starts_with(|c: char| c.is_ascii_digit()) {
            return Err(self.expected("a transaction number that fits in 64 bits"));
        }
        let found = match spaced.strip_prefix(['(', '[']) {
            Some(_) if verb.takes_item() => None,
            Some(inner) => match inner.trim_start().strip_prefix([')', ']']) {
                Some(rest) => Some((None, rest)),
                None => numbered(inner.trim_start()).and_then(|(number, rest)| {
                    Some((Some(number), rest.trim_start().strip_prefix([')', ']'])?))
                }),
            },
            // With an owner, `read 1` reads the item 1, and in `commit T2: R(A)` T2 goes on.
            None => (numbered(spaced))
                .filter(|(_, rest)| match self.owner {
                    Some(_) if verb.takes_item() => rest.trim_start().starts_with(['(', '[']),
                    Some(_) => rest.trim_start_matches(is_separator).is_empty(),
                    None => true,
                })
                .map(|(number, rest)| (Some(number), rest)),
        };
        let (number, rest) = found.unwrap_or((None, self.rest));
        self.rest = rest;
        Ok(number)
    }
}

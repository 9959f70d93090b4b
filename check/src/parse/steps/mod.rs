//! Reading the operations in a line, or in a cell of a table.

mod item;

use std::ops::Range;

use super::MAX_STEPS;
use super::causes;
use super::line::Line;
use super::prose::{is_remark, mentions_operation, step_number};
use super::words::{
    Mode, Verb, is_one_of, is_separator, is_word_char, resembles_verb, schedule_name, split_digits,
    split_while, transaction_name,
};
use crate::schedule::{Number, Remark};
use item::after_expression;

const AN_OPERATION: &str = "an operation such as r1(x), w1(x), c1 or a1";

/// One operation as it is written.
pub(super) struct Step<'a> {
    pub(super) number: Number,
    pub(super) verb: Verb,
    /// Empty if the verb takes none.
    pub(super) item: &'a str,
    /// A name that was not taken as an item but may be one: `P` in `w1(k -> P)` or in `P := 5`.
    /// Empty if there is none.
    pub(super) other_name: &'a str,
    pub(super) span: Range<usize>,
    pub(super) doubt: Option<Doubt>,
}

/// A spelling that could mean something else.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Doubt {
    /// `read(A, t)`: a variable, or a second item.
    SecondArgument,
    /// `R1XW2Y`: two operations, or one on the item `XW2Y`.
    RunTogether,
    /// `x1(y)`: a lock, or a slip of the finger.
    OneLetterLock,
    /// `r1(x))`: a bracket after it closes nothing.
    StrayBracket,
}

pub(super) struct Scan<'a> {
    pub(super) steps: Vec<Step<'a>>,
    /// Where a transaction's name stands ahead of its operations, as in `T1: R(A)`.
    pub(super) prefixes: Vec<Range<usize>>,
    /// Where the label of another schedule starts, if that ended the scan.
    pub(super) next_label: Option<usize>,
}

impl Scan<'_> {
    pub(super) fn interleaves(&self) -> bool {
        (self.steps.array_windows()).any(|[a, b]| a.number != b.number)
    }

    pub(super) fn has_access(&self) -> bool {
        self.steps.iter().any(|step| step.verb.takes_item())
    }

    /// What stands between the first two steps, which shows how the line parts its steps.
    pub(super) fn first_gap<'l>(&self, line: &'l Line) -> &'l str {
        match &self.steps[..] {
            [first, second, ..] => &line.text[first.span.end..second.span.start],
            _ => "",
        }
    }
}

/// Reads all of `part`. `column` is the transaction that heads its column in a table.
pub(super) fn scan(
    line: &Line,
    part: Range<usize>,
    column: Option<Number>,
) -> Result<Scan<'_>, Remark> {
    let mut scanner = Scanner {
        line,
        rest: &line.text[part.clone()],
        end: part.end,
        owner: column,
        before_bracket: None,
        other_name: "",
    };
    let mut scan = Scan {
        steps: Vec::new(),
        prefixes: Vec::new(),
        next_label: None,
    };
    while scanner.find_step(scan.steps.last_mut())? {
        if scan.steps.len() == MAX_STEPS {
            return Err(scanner.expected(&format!("at most {MAX_STEPS} operations")));
        }
        if column.is_none() && !scan.steps.is_empty() && scanner.at_label() {
            scan.next_label = Some(scanner.offset());
            break;
        }
        let start = scanner.offset();
        let prefix = transaction_name(scanner.rest);
        if let Some((number, rest)) = prefix {
            scanner.owner = Some(number);
            scanner.rest = rest;
            scan.prefixes.push(start..scanner.offset());
            scanner.rest = rest.trim_start_matches(|c| is_separator(c) || c == ':' || c == '=');
        }
        let (at, last) = (scanner.offset(), scan.steps.last());
        let step = scanner.step().map_err(|error| {
            let passed = last.map_or(part.start, |last| last.span.end);
            let after_access = prefix.is_none() && last.is_some_and(|last| last.verb.takes_item());
            causes::of_step(line, passed..at, part.end, after_access, error)
        })?;
        if let Some(last) = last {
            causes::refuse_named_value(line, last, &step)?;
        }
        let required = [column, prefix.map(|(number, _)| number)];
        if let Some(owner) = required.into_iter().flatten().find(|&n| n != step.number) {
            return Err(line.expected(start, &format!("an operation of {owner}")));
        }
        scanner.owner = scanner.owner.filter(|&owner| owner == step.number);
        scan.steps.push(step);
    }
    Ok(scan)
}

struct Scanner<'a> {
    line: &'a Line,
    rest: &'a str,
    end: usize,
    /// The transaction of an operation that names none.
    owner: Option<Number>,
    /// The first step whose name or number runs into a closing bracket.
    before_bracket: Option<usize>,
    /// The `other_name` of the step being read.
    other_name: &'a str,
}

impl<'a> Scanner<'a> {
    fn offset(&self) -> usize {
        self.end - self.rest.len()
    }

    fn expected(&self, expected: &str) -> Remark {
        self.line.expected(self.offset(), expected)
    }

    /// Passes separators, and says whether anything is left.
    fn find_step(&mut self, mut last: Option<&mut Step<'_>>) -> Result<bool, Remark> {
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

    fn at_label(&self) -> bool {
        schedule_name(self.rest).is_some_and(|(name, rest)| {
            (self.owner.is_none() || name.contains(|c: char| c.is_ascii_digit()))
                && rest.trim_start().starts_with([':', '='])
        })
    }

    fn step(&mut self) -> Result<Step<'a>, Remark> {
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

/// The transaction that `text` starts with, as `1` or `T1`, and the rest.
fn numbered(text: &str) -> Option<(Number, &str)> {
    let (digits, rest) = split_digits(text);
    (digits.parse().ok().map(|number| (Number(number), rest))).or_else(|| transaction_name(text))
}

//! What scanning a line yields: its operations as they are written.

use std::ops::Range;

use super::line::Line;
use super::words::Verb;
use crate::schedule::Number;

/// The most operations in one input.
pub(super) const MAX_STEPS: usize = 5_000_000;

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

//! Tables with a column for each transaction, in which time runs down the page.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::line::Line;
use super::prose::{is_time_word, mentions_operation, step_number};
use super::scanned::Step;
use super::steps::scan;
use super::words::{DELIMITERS, Verb, is_comment, resembles_verb, transaction, transaction_name};
use crate::schedule::{Number, Position, Remark};

/// In bytes, and in cells of a row. Each column takes memory, however empty.
const LONGEST_HEADER: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Heading {
    Transaction(Number),
    Time,
    /// Notes or values.
    Other,
    Blank,
}

struct Column {
    heading: Heading,
    /// Where the heading stands in its line.
    extent: Range<u32>,
}

pub(super) struct Table {
    /// `None` if the columns are aligned with spaces.
    delimiter: Option<char>,
    columns: Vec<Column>,
    line: u32,
    /// Whether the header has no capital `T`, so that its names may be the times `t1`, `t2`.
    may_count_steps: bool,
}

#[derive(Default)]
pub(super) struct Row<'a> {
    pub(super) steps: Vec<Step<'a>>,
    pub(super) time: Option<u64>,
    /// Whether its time is written `T1`, so that the table may have a row for each transaction.
    pub(super) may_name_transaction: bool,
    /// A cell of text under a heading that names no transaction.
    pub(super) note: Option<Position>,
    /// The first operation of a second transaction.
    pub(super) simultaneous: Option<Position>,
    /// Whether it has a delimiter for every column, so that none can have been lost.
    pub(super) is_whole: bool,
}

impl Table {
    /// The table that `line` heads, if it is a header.
    pub(super) fn headed_by(line: &Line) -> Option<Self> {
        if line.text.len() > LONGEST_HEADER
            || !line.text.contains(['T', 't'])
            || mentions_operation(&line.text)
        {
            return None;
        }
        let present = DELIMITERS.into_iter().filter(|&d| line.text.contains(d));
        (present
            .filter_map(|d| Self::new(line, Some(d), delimited(line, d).ok()?))
            .next())
        .or_else(|| Self::new(line, None, aligned(line, "  ")))
        .or_else(|| Self::new(line, None, aligned(line, " ")).filter(|t| !t.has(Heading::Other)))
    }

    fn new(line: &Line, delimiter: Option<char>, cells: Vec<Range<usize>>) -> Option<Self> {
        let mut columns = Vec::new();
        let mut may_count_steps = true;
        for cell in cells {
            let cell = line.trim(cell);
            let text = &line.text[cell.clone()];
            let heading = match transaction_name(text) {
                // A name may carry a remark: `T1 (transfer)`.
                Some((number, rest)) if matches!(rest, "" | ":") || rest.starts_with(" (") => {
                    may_count_steps &= text.starts_with('t');
                    Heading::Transaction(number)
                }
                Some(_) => return None,
                None if text.is_empty() => Heading::Blank,
                None if is_time_word(text) => Heading::Time,
                None if resembles_verb(text) => return None,
                None if text.split(' ').any(|word| transaction(word).is_some()) => return None,
                None => Heading::Other,
            };
            let extent = line.columns(&cell);
            columns.push(Column { heading, extent });
        }
        let table = Self {
            delimiter,
            columns,
            line: line.number,
            may_count_steps,
        };
        let named: HashSet<_> = table.transactions().map(|(number, _)| number).collect();
        let enough = if table.has(Heading::Other) { 2 } else { 1 };
        (named.len() >= enough && named.len() == table.transactions().count()).then_some(table)
    }

    fn has(&self, heading: Heading) -> bool {
        self.columns.iter().any(|column| column.heading == heading)
    }

    /// The transactions of the header, and where each stands.
    pub(super) fn transactions(&self) -> impl Iterator<Item = (Number, Position)> {
        self.columns.iter().filter_map(|column| {
            let position = Position {
                line: self.line,
                column: column.extent.start,
            };
            match column.heading {
                Heading::Transaction(number) => Some((number, position)),
                _ => None,
            }
        })
    }

    pub(super) fn row<'a>(&self, line: &'a Line) -> Result<Row<'a>, Remark> {
        let mut row = Row::default();
        for (index, cell) in self.cells(line)? {
            let text = &line.text[cell.clone()];
            let heading = self
                .columns
                .get(index)
                .map_or(Heading::Blank, |c| c.heading);
            let time = (step_number(text).filter(|(_, rest)| rest.is_empty()))
                .map(|(time, _)| time)
                .or(transaction(text)
                    .filter(|_| {
                        text.starts_with('t') || (heading == Heading::Time && !self.may_count_steps)
                    })
                    .map(|n| n.0));
            match heading {
                Heading::Transaction(number) => {
                    row.steps.extend(scan(line, cell, Some(number))?.steps);
                }
                Heading::Time | Heading::Blank if time.is_some() && row.time.is_none() => {
                    row.time = time;
                    row.may_name_transaction = text.starts_with('T') && transaction(text).is_some();
                }
                Heading::Time | Heading::Other if !could_be_operation(text) => {
                    row.note = Some(line.position(cell.start));
                }
                _ if is_comment(text) => {}
                _ => {
                    let expected = "operations only under a heading such as T1";
                    return Err(line.expected(cell.start, expected));
                }
            }
        }
        row.is_whole = (self.delimiter)
            .is_some_and(|d| line.text.matches(d).count() + 1 >= self.columns.len());
        row.simultaneous = simultaneous(line, &row.steps)?;
        Ok(row)
    }

    /// The cells that hold something, each with the index of its column.
    fn cells(&self, line: &Line) -> Result<Vec<(usize, Range<usize>)>, Remark> {
        let first = line.trim(0..line.text.len()).start;
        let Some(delimiter) = self.delimiter else {
            if let Some(at) = line.text.trim_end().find(['\t', '|']) {
                return Err(line.expected(at, "columns aligned with spaces, as in the header"));
            }
            let cells = aligned(line, "  ").into_iter();
            return cells
                .map(|cell| Ok((self.column_above(line, &cell)?, cell)))
                .collect();
        };
        let cells = delimited(line, delimiter)?;
        // Counting cells would put either of these in the wrong column.
        let indented = line.text.starts_with("  ")
            && (cells.len() == 1 || delimiter == '\t')
            && line.position(first).column > self.columns[0].extent.end;
        let extra_border = delimiter == '|'
            && cells.len() > self.columns.len()
            && self.columns[0].heading != Heading::Blank
            && line.text[first..].starts_with('|');
        if indented || extra_border {
            let expected = format!("cells parted by {delimiter:?} just as in the header");
            return Err(line.expected(first, &expected));
        }
        let filled = cells.into_iter().map(|cell| line.trim(cell)).enumerate();
        Ok(filled.filter(|(_, cell)| !cell.is_empty()).collect())
    }

    /// The column that a cell starts or stands under, or else is clearly nearest to.
    fn column_above(&self, line: &Line, cell: &Range<usize>) -> Result<usize, Remark> {
        let extent = line.columns(cell);
        let next = self
            .columns
            .partition_point(|c| c.extent.start <= extent.start);
        let gap = |index: usize| {
            let heading = &self.columns[index].extent;
            (heading.start.max(extent.start) + 1).saturating_sub(heading.end.min(extent.end))
        };
        match next.checked_sub(1) {
            None => Ok(0),
            Some(left) if next == self.columns.len() => Ok(left),
            Some(left) if self.columns[left].extent.start == extent.start => Ok(left),
            Some(left) if 2 * gap(left) < gap(next) => Ok(left),
            Some(left) if 2 * gap(next) < gap(left) => Ok(next),
            Some(_) => Err(line.expected(cell.start, "a cell that stands under one heading")),
        }
    }
}

fn could_be_operation(text: &str) -> bool {
    resembles_verb(text) || mentions_operation(text) || transaction(text).is_some()
}

/// Where a second transaction acts in one row. It is an error if the two conflict.
fn simultaneous(line: &Line, steps: &[Step<'_>]) -> Result<Option<Position>, Remark> {
    let counts = |step: &&Step<'_>| {
        matches!(
            step.verb,
            Verb::Read | Verb::Write | Verb::Commit | Verb::Abort
        )
    };
    let mut acting = steps.iter().filter(counts);
    let first = acting.next();
    let Some(second) = acting.find(|step| first.is_some_and(|f| f.number != step.number)) else {
        return Ok(None);
    };
    // For each item: the first to touch it, whether another did, and whether anyone wrote it.
    let mut touched = HashMap::new();
    for step in steps
        .iter()
        .filter(counts)
        .filter(|step| !step.item.is_empty())
    {
        let (owner, shared, written) =
            touched
                .entry(step.item)
                .or_insert((step.number, false, false));
        *shared |= *owner != step.number;
        *written |= step.verb == Verb::Write;
        if *shared && *written {
            let expected = "conflicting operations in separate rows, to show which comes first";
            return Err(line.expected(step.span.start, expected));
        }
    }
    Ok(Some(line.position(second.span.start)))
}

/// Splits at each delimiter outside quotes and brackets.
fn delimited(line: &Line, delimiter: char) -> Result<Vec<Range<usize>>, Remark> {
    let mut cells = Vec::new();
    let (mut start, mut depth, mut quoted) = (0, 0_usize, false);
    for (at, c) in line.text.char_indices() {
        match c {
            '"' => quoted = !quoted,
            '(' | '[' if !quoted => depth += 1,
            ')' | ']' if !quoted => depth = depth.saturating_sub(1),
            _ if c == delimiter && !quoted && (depth == 0 || c != ',') => {
                if cells.len() == LONGEST_HEADER {
                    return Err(line.expected(at, "no more cells than a header can have"));
                }
                cells.push(start..at);
                (start, depth) = (at + 1, 0);
            }
            _ => {}
        }
    }
    if quoted || (depth > 0 && delimiter == ',') {
        return Err(line.expected(line.text.len(), "a closing quote or bracket"));
    }
    cells.push(start..line.text.len());
    Ok(cells)
}

/// Splits at each `gap`, and after a step number that opens the line.
fn aligned(line: &Line, gap: &str) -> Vec<Range<usize>> {
    let mut start = step_number(&line.text).map_or(0, |(_, rest)| line.text.len() - rest.len());
    let mut cells = vec![line.trim(0..start)];
    for part in line.text[start..].split(gap) {
        cells.extend(Some(line.trim(start..start + part.len())).filter(|cell| !cell.is_empty()));
        start += part.len() + gap.len();
    }
    cells.retain(|cell| !cell.is_empty());
    cells
}

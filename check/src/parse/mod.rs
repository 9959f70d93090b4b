//! Reading schedules as textbooks and courses write them.
//!
//! Each line is framing, a comment, a table's header or row, labels and operations, or a title.
//! A line that is none of these is an error, and a choice among readings gets a warning.

mod causes;
mod draft;
mod entry;
mod line;
mod line_causes;
mod mentions;
mod order;
mod prose;
mod rows;
mod ruler;
mod scanned;
mod seams;
mod skipped;
mod steps;
mod table;
mod tag;
mod warnings;
mod words;

use std::ops::Range;

use crate::schedule::{Choice, Position, Remark, Schedule};
use draft::{Draft, LOST_COLUMNS};
use line::{Line, quote};
use ruler::Ruler;
use scanned::{MAX_STEPS, Scan};
use seams::{CONTINUES, Hint};
use table::{Row, Table};
use words::DELIMITERS;

const MAX_SCHEDULES: usize = 100_000;
const TITLE: &str = "holds no operation; it was taken as a title";

/// The schedules in `text`, at least one. Its lines end with `\n`.
pub(crate) fn parse(text: &str, locks: Choice) -> Result<Vec<Schedule>, Remark> {
    let mut parser = Parser {
        locks,
        ..Parser::default()
    };
    let mut line = Line::default();
    for raw in text.lines() {
        line.advance(raw);
        parser.line(raw, &line)?;
    }
    let end = match line.number {
        0 => Position::START,
        _ => line.position(line.text.len()),
    };
    if let Some(position) = line.unclosed() {
        (parser.draft.warnings).add(
            position,
            || "this bracket".to_owned(),
            "is never closed; check that nothing is cut off",
        );
    }
    parser.finish(end)
}

/// Whether a file's name is more likely a schedule.
pub fn resembles_schedule(name: &str) -> bool {
    parse(name, Choice::Auto).is_ok()
        || (name.contains(['(', '[']) && prose::mentions_operation(name))
}

/// Whether a label says that it is a schedule's, as `S1` and `Exercise 2` do and `(a)` does not.
pub(crate) fn names_schedule(label: &str) -> bool {
    label.split(' ').any(prose::is_heading)
}

#[derive(Default)]
struct Parser {
    locks: Choice,
    schedules: Vec<Schedule>,
    draft: Draft,
    table: Option<Table>,
    /// Titles after the draft's operations. Each is an error unless a new schedule follows.
    strays: Vec<(Remark, String)>,
    /// Whether a blank line or a comment came after the last operation.
    after_gap: bool,
    /// What the numbers that open lines count, once the first has shown it.
    numbering: Option<Numbering>,
    /// A ruler that counts from the start again. It is an error if more steps follow with no label.
    recount: Option<Position>,
    steps: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Numbering {
    Steps,
    Schedules,
}

impl Parser {
    fn line(&mut self, raw: &str, line: &Line) -> Result<(), Remark> {
        let content = content(line);
        let text = &line.text[content.clone()];
        let start = line.position(content.start);
        if prose::is_furniture(raw, &line.text) || self.ruler(text, start) {
            self.after_gap = true;
            return Ok(());
        }
        let commented = prose::is_remark(text);
        if let Some(table) = Table::headed_by(line)
            // In a table, a lone `t3` is a step in which nothing happens.
            .filter(|table| self.table.is_none() || table.transactions().count() > 1)
            .filter(|_| {
                !commented
                    || text
                        .trim_start_matches(['#', ' '])
                        .starts_with(['|', '\t', ';', ',', 'T'])
            })
        {
            return self.open_table(table, start);
        }
        if commented {
            return self.comment(text, start);
        }
        let Some(table) = &self.table else {
            return match self.sequence(line, content.start)? {
                Some(unreadable) => self.title(text, start, unreadable),
                None => Ok(()),
            };
        };
        let unreadable = match table.row(line) {
            // A heading may fall in a column of notes.
            Ok(row) if row.steps.is_empty() && prose::is_heading(text) => {
                return self.open(text, start);
            }
            Ok(row) => return self.row(line, row, start),
            Err(unreadable) => unreadable,
        };
        if text.starts_with('t') && words::transaction_name(text).is_some() {
            // Under such a header `t1` is a time, which is now in the first transaction's column.
            return Err(start.remark(format!("{}; {LOST_COLUMNS}", unreadable.message)));
        } else if self.draft.is_empty() && words::transaction_name(text).is_some() {
            // The header counted the steps `t1 t2 t3` of a table with a row for each transaction.
            self.table = None;
            self.draft.announced.clear();
        } else if !prose::label(text)
            .is_some_and(|(name, _)| self.after_gap || prose::is_heading(name))
            && !tag::split(text).is_some_and(|tag| tag.has_colon())
        {
            return self.title(text, start, unreadable);
        }
        match self.sequence(line, content.start)? {
            Some(_) => self.title(text, start, unreadable),
            None => Ok(()),
        }
    }

    /// Takes a line as the ruler of a timeline, if it is one.
    fn ruler(&mut self, text: &str, start: Position) -> bool {
        let Some(ruler) = Ruler::of(text) else {
            return false;
        };
        let goes_on = self.draft.ends_in_row();
        let fits = match ruler.is_lettered {
            // At the top, `t1 t2` may head the columns of two transactions.
            true => goes_on && ruler.first > 1.0,
            false => {
                ruler.counts_from_one || goes_on || (self.table.is_none() && self.draft.is_empty())
            }
        };
        if fits {
            let previous_end = self.draft.ruler_end.replace(ruler.last);
            if goes_on && previous_end.is_some_and(|end| ruler.first < end) {
                self.recount = Some(start);
            }
        }
        fits
    }

    /// A Markdown heading labels a schedule, and so does a comment such as `# Schedule 2`.
    fn comment(&mut self, text: &str, start: Position) -> Result<(), Remark> {
        let words = text
            .trim_start_matches(['#', '%', '/', '-', ' '])
            .trim_end_matches(':');
        self.after_gap = true;
        if prose::is_title(words) && (text.starts_with("##") || prose::is_heading(words)) {
            return self.open(words, start);
        }
        if prose::is_numbered_heading(words) {
            self.draft.seams.push(start.line, Hint::Heading);
        }
        if order::is_stated(words) {
            (self.draft.warnings).add(start, || "this line".to_owned(), order::LEFT_OUT);
        } else if prose::mentions_operation(words) {
            let reading = "is a comment; the operations in it were left out";
            self.draft
                .warnings
                .add(start, || "this line".to_owned(), reading);
        }
        Ok(())
    }

    /// Takes a line as a title, or else fails with why it could not be read.
    fn title(&mut self, text: &str, start: Position, unreadable: Remark) -> Result<(), Remark> {
        let heading = prose::is_heading(text);
        let unreadable = line_causes::of_words(text, start, unreadable);
        let after_label = prose::label(text).filter(|_| heading).map(|(_, rest)| rest);
        if !prose::is_title(text) || !after_label.is_none_or(prose::is_title) {
            return Err(unreadable);
        }
        order::refuse_in_title(text, start)?;
        if heading {
            self.open(text, start)?;
        } else if self.draft.is_empty() && self.table.is_none() {
            self.draft.warnings.add(start, || quote(text), TITLE);
        } else if self.after_gap {
            self.strays.push((unreadable, quote(text)));
            if self.strays.len() > MAX_SCHEDULES {
                return self.refuse_strays();
            }
        } else {
            return Err(unreadable);
        }
        Ok(())
    }

    /// Reads labels and operations. Returns why it could not, if it has taken nothing from the line.
    fn sequence(&mut self, line: &Line, mut offset: usize) -> Result<Option<Remark>, Remark> {
        let start = line.position(offset);
        let end = line.text.len();
        let mut numbered = prose::step_number(&line.text[offset..]);
        let mut whole_line = true;
        // `Step 1` says what it counts.
        let is_step = numbered.is_some() && line.text[offset..].starts_with(char::is_alphabetic);
        offset = numbered.map_or(offset, |(_, rest)| end - rest.len());
        loop {
            let mut labels = Vec::new();
            if whole_line && let Some(tag) = tag::read(line, offset, &self.draft)? {
                labels.push(tag.name);
                offset = end - tag.rest.len();
            }
            while labels.len() < 3
                && let Some((name, rest)) = prose::label(line.text[offset..].trim_start())
            {
                labels.push(name);
                offset = end - rest.len();
            }
            let scan = match steps::scan(line, line.unquote(offset..end), None) {
                Err(unreadable) if whole_line => {
                    return Ok(Some(line_causes::of_line(line, offset, unreadable)));
                }
                scan => scan?,
            };
            if !labels.is_empty() {
                self.open(&labels.join(" "), start)?;
            } else if let Some((number, _)) = numbered {
                self.number_line(number, is_step, &scan, start)?;
            } else if self.after_gap && !self.draft.is_empty() && scan.interleaves() {
                self.draft.seams.push(start.line, Hint::Gap);
                self.draft
                    .warnings
                    .add(start, || "this line".to_owned(), CONTINUES);
            }
            if !scan.steps.is_empty() {
                self.admit(scan.steps.len(), start)?;
                self.draft.push_line(line, &scan)?;
            }
            let Some(next) = scan.next_label else {
                return Ok(None);
            };
            (offset, numbered, whole_line) = (next, None, false);
        }
    }

    /// Numbered lines are exercises if the first interleaves transactions, and otherwise steps.
    fn number_line(
        &mut self,
        number: u64,
        is_step: bool,
        scan: &Scan<'_>,
        start: Position,
    ) -> Result<(), Remark> {
        let first = match scan.interleaves() && !is_step {
            true => Numbering::Schedules,
            false => Numbering::Steps,
        };
        let numbering = self.numbering.unwrap_or(first);
        let reading = match numbering {
            Numbering::Schedules => {
                self.open(&number.to_string(), start)?;
                Some("was taken to number a schedule, not a step")
            }
            Numbering::Steps => {
                self.draft.tick(number, start)?;
                let hint = if is_step { Hint::Step } else { Hint::List };
                self.draft.seams.push(start.line, hint);
                (scan.steps.len() > 1).then_some("was taken to number a step, not a schedule")
            }
        };
        if let Some(reading) = reading {
            self.draft
                .warnings
                .add(start, || format!("`{number}`"), reading);
        }
        self.numbering = Some(numbering);
        Ok(())
    }

    fn row(&mut self, line: &Line, row: Row<'_>, start: Position) -> Result<(), Remark> {
        if row.may_name_transaction && row.simultaneous.is_some() {
            return Err(start.remark(
                "expected times and transactions to differ: write the times as 1, 2, 3 or t1, t2, t3",
            ));
        }
        if let Some(time) = row.time {
            self.draft.tick(time, start)?;
        }
        if let Some(position) = row.note {
            let reading = "is under no transaction; it was taken as a note";
            self.draft
                .warnings
                .add(position, || "this cell".to_owned(), reading);
        }
        if let Some(position) = row.simultaneous {
            let reading = "holds two transactions; it was read from left to right";
            self.draft
                .warnings
                .add(position, || "this row".to_owned(), reading);
        }
        self.admit(row.steps.len(), start)?;
        self.draft.push_row(line, &row);
        Ok(())
    }

    /// Checks that more steps may join the draft.
    fn admit(&mut self, steps: usize, start: Position) -> Result<(), Remark> {
        self.refuse_strays()?;
        if let Some(position) = self.recount {
            return Err(position.remark(
                "expected the steps to count on from the rows above, or else a label such as `S2:` to start another schedule",
            ));
        }
        self.after_gap = false;
        self.steps += steps;
        if self.steps > MAX_STEPS {
            return Err(start.remark(format!("expected at most {MAX_STEPS} operations")));
        }
        Ok(())
    }

    fn refuse_strays(&self) -> Result<(), Remark> {
        (self.strays.first()).map_or(Ok(()), |(stray, _)| Err(stray.clone()))
    }

    fn open_table(&mut self, table: Table, start: Position) -> Result<(), Remark> {
        self.close(start)?;
        if self.draft.label.is_none() && !self.schedules.is_empty() {
            let reading = "has no label; it was taken to start another schedule";
            self.draft
                .warnings
                .add(start, || "this table".to_owned(), reading);
        }
        self.draft.announced = table.transactions().collect();
        self.table = Some(table);
        Ok(())
    }

    /// Starts the schedule with this label.
    fn open(&mut self, label: &str, start: Position) -> Result<(), Remark> {
        order::refuse_in_title(label, start)?;
        self.close(start)?;
        if let Some((unused, position)) = &self.draft.label {
            if words::is_schedule_name(unused) {
                return std::mem::take(&mut self.draft)
                    .finish(start, self.locks)
                    .map(drop);
            }
            self.draft.warnings.add(*position, || quote(unused), TITLE);
        }
        let is_verb = label
            .split(' ')
            .next()
            .and_then(words::Verb::named)
            .is_some();
        if (is_verb || prose::mentions_operation(label)) && !prose::is_title(label) {
            let reading = "was taken as a label, not as an operation";
            self.draft.warnings.add(start, || quote(label), reading);
        }
        self.draft.label = Some((label.to_owned(), start));
        Ok(())
    }

    /// Ends the draft, if it has steps, because another schedule starts.
    fn close(&mut self, start: Position) -> Result<(), Remark> {
        (self.table, self.numbering, self.recount) = (None, None, None);
        self.draft.drop_definitions();
        if !self.draft.is_empty() {
            let schedule = std::mem::take(&mut self.draft).finish(start, self.locks)?;
            self.schedules.push(schedule);
        }
        if self.schedules.len() == MAX_SCHEDULES {
            return Err(start.remark(format!("expected at most {MAX_SCHEDULES} schedules")));
        }
        for (stray, text) in self.strays.drain(..) {
            self.draft.warnings.add(stray.position, || text, TITLE);
        }
        Ok(())
    }

    fn finish(mut self, end: Position) -> Result<Vec<Schedule>, Remark> {
        self.refuse_strays()?;
        self.schedules.push(self.draft.finish(end, self.locks)?);
        if self.schedules.len() > 1 {
            // `Alice: r1(x)` on one line and `Bob: w2(x)` on the next may be one schedule.
            for schedule in self
                .schedules
                .iter_mut()
                .filter(|s| s.transactions.len() == 1)
            {
                let message = "this was taken as a schedule of its own, with only one transaction";
                schedule
                    .warnings
                    .push(schedule.operations[0].position.remark(message));
            }
        }
        Ok(self.schedules)
    }
}

/// A line without the padding, empty cells and list bullet around it.
fn content(line: &Line) -> Range<usize> {
    let padding = |c| c == ' ' || c == '"' || DELIMITERS.contains(&c);
    let rest = line.text.trim_start_matches(padding);
    let rest = ["- ", "* ", "• ", "> "]
        .iter()
        .find_map(|bullet| rest.strip_prefix(bullet))
        .unwrap_or(rest);
    let start = line.text.len() - rest.len();
    start..start + rest.trim_end_matches(padding).len()
}

#[cfg(test)]
mod tests;

//! Lines with no label that may each start a schedule of their own.

use std::collections::{HashMap, HashSet};

use super::entry::{Entry, Work};
use super::line::Line;
use super::scanned::Scan;
use super::warnings::Warnings;
use crate::schedule::{Action, Remark};

pub(super) const CONTINUES: &str =
    "continues the schedule above; a label such as `S2:` would start another";

/// What the layout says of a line, the weakest first. Only the strongest kind in a schedule counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Hint {
    /// It follows a blank line, a comment or a full stop.
    Gap,
    /// It has a bullet, a number, or brackets of its own.
    List,
    /// It opens with `Step 2`, and so goes on with the same schedule.
    Step,
    /// It is a comment such as `# Aufgabe 2`.
    Heading,
}

#[derive(Default)]
pub(super) struct Seams {
    /// Each with the number of its line.
    hints: Vec<(u32, Hint)>,
    /// Whether a line shows that it is not a whole schedule, by a comma or an arrow at its end.
    is_wrapped: bool,
    after_full_stop: bool,
}

impl Seams {
    pub(super) fn push(&mut self, line: u32, hint: Hint) {
        self.hints.push((line, hint));
    }

    /// Notes what stands before and after the steps of a line.
    pub(super) fn push_line(&mut self, line: &Line, scan: &Scan<'_>) {
        let (Some(first), Some(last)) = (scan.steps.first(), scan.steps.last()) else {
            return;
        };
        let (before, after) = (
            &line.text[..first.span.start],
            line.text[last.span.end..].trim(),
        );
        // A character that also stands between the steps says nothing about the line.
        let gap = scan.first_gap(line);
        let is_enclosed = |c: char| "|<([{⟨〈\"'".contains(c) && !gap.contains(c);
        let opening = before.trim_start_matches([' ', '\t', '>']);
        if opening
            .starts_with(|c| "-*•·.–—→⟶⇒⟹➔➜↦".contains(c) || (is_enclosed(c) && scan.interleaves()))
        {
            self.push(line.number, Hint::List);
        } else if self.after_full_stop && scan.interleaves() {
            self.push(line.number, Hint::Gap);
        }
        self.after_full_stop = matches!(after, "." | "。") && !gap.contains(after);
        self.is_wrapped |= line.text.contains(' ') && matches!(after, "," | "->" | "→");
    }

    /// The lines at which another schedule may start. Fails if the lines cannot well be one.
    pub(super) fn review(
        &self,
        entries: &[Entry],
        warnings: &mut Warnings,
    ) -> Result<Vec<u32>, Remark> {
        let Some(first) = entries.iter().map(|entry| entry.position.line).min() else {
            return Ok(Vec::new());
        };
        if !self.is_wrapped {
            refuse_repeats(entries, warnings)?;
        }
        // Bullets and headings count only if the first schedule has one too. A dash on a later line
        // alone joins that line to the last.
        let opens = |kind| (self.hints.iter()).any(|&(line, hint)| line <= first && hint == kind);
        let (is_list, has_headings) = (opens(Hint::List), opens(Hint::Heading));
        let counts = |hint| match hint {
            Hint::Gap => !self.is_wrapped,
            Hint::List => is_list,
            Hint::Step => true,
            Hint::Heading => has_headings,
        };
        let later = (self.hints.iter()).filter(|&&(line, hint)| line > first && counts(hint));
        let strongest = later.clone().map(|&(_, hint)| hint).max();
        let seams = later.filter(|&&(_, hint)| Some(hint) == strongest && hint != Hint::Step);
        Ok(seams.map(|&(line, _)| line).collect())
    }
}

/// Lines that could each be a schedule may be variants of an exercise. They are taken as one only if
/// nothing is done twice, but for one read: that is how an unrepeatable read is written.
fn refuse_repeats(entries: &[Entry], warnings: &mut Warnings) -> Result<(), Remark> {
    let mut lines = Vec::new();
    for line in entries.chunk_by(|a, b| a.position.line == b.position.line) {
        let is_end =
            |entry: &&Entry| matches!(entry.work, Work::Action(Action::Commit | Action::Abort));
        let active: HashSet<_> = line
            .iter()
            .filter(|entry| !is_end(entry))
            .map(|entry| entry.number)
            .collect();
        if line.iter().any(|entry| !active.contains(&entry.number)) {
            return Ok(());
        }
        lines.extend((active.len() > 1).then_some(line));
    }
    let Some(second) = lines.get(1) else {
        return Ok(());
    };
    let (mut first_lines, mut has_repeat) = (HashMap::new(), false);
    for Entry {
        number,
        work,
        position,
        ..
    } in lines.iter().copied().flatten()
    {
        let Some(action) = work.action(true) else {
            continue;
        };
        let first = *first_lines
            .entry((number, matches!(work, Work::Action(_)), action))
            .or_insert(position.line);
        if first != position.line
            && (std::mem::replace(&mut has_repeat, true) || !matches!(action, Action::Read(_)))
        {
            return Err(position.remark(format!(
                "expected labels, as this repeats a step of line {first}: start each schedule with one \
                 such as `S1:`, or only the first line if all are one schedule"
            )));
        }
    }
    warnings.add(second[0].position, || "this line".to_owned(), CONTINUES);
    Ok(())
}

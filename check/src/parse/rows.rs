//! Lines that each hold one transaction's operations, as in `T1: R(A) W(A)`.
//!
//! They are a timeline that runs from left to right, or steps one below the other, or only
//! definitions of the transactions. Their layout tells which.

use std::collections::HashSet;
use std::ops::Range;

use super::line::Line;
use super::scanned::Scan;
use super::words::DELIMITERS;
use crate::schedule::{Number, Position};

/// Consecutive lines of that form.
#[derive(Default)]
pub(super) struct Rows {
    rows: Vec<Row>,
    /// For each step of the rows, the cells or columns that it covers.
    extents: Vec<Range<u32>>,
}

struct Row {
    number: Number,
    position: Position,
    delimiter: Option<char>,
    steps: Range<usize>,
}

pub(super) enum Layout {
    /// One step a line, or a single line: the order is plain.
    Sequence,
    /// The steps' indices from left to right.
    Timeline(Vec<usize>),
    /// Several steps a line, with no sign of how the lines interleave.
    Stacked { each_once: bool },
}

impl Rows {
    /// Adds the line if it is of this form, and says whether it was.
    pub(super) fn push(&mut self, line: &Line, scan: &Scan<'_>) -> bool {
        let ([name], Some(first)) = (&scan.prefixes[..], scan.steps.first()) else {
            return false;
        };
        if first.span.start < name.start || scan.steps.iter().any(|s| s.number != first.number) {
            return false;
        }
        let after_name = line.text[name.end..].trim_start_matches([' ', ':', '"']);
        let delimiter = after_name.chars().next().filter(|c| DELIMITERS.contains(c));
        let start = self.extents.len();
        let (mut cell, mut passed) = (0, name.end);
        for step in &scan.steps {
            self.extents.push(match delimiter {
                Some(delimiter) => {
                    cell += line.text[passed..step.span.start]
                        .matches(delimiter)
                        .count() as u32;
                    passed = step.span.end;
                    cell..cell + 1
                }
                None => line.columns(&step.span),
            });
        }
        self.rows.push(Row {
            number: first.number,
            position: line.position(name.start),
            delimiter,
            steps: start..self.extents.len(),
        });
        true
    }

    pub(super) fn start(&self) -> Option<Position> {
        self.rows.first().map(|row| row.position)
    }

    pub(super) fn step_count(&self) -> usize {
        self.extents.len()
    }

    pub(super) fn layout(&self) -> Layout {
        // A timeline that is too wide for the page goes on in another band of rows.
        let mut seen = HashSet::new();
        let mut bands = vec![0];
        for (index, row) in self.rows.iter().enumerate() {
            if !seen.insert(row.number) {
                bands.push(index);
                seen = HashSet::from([row.number]);
            }
        }
        let each_once = bands.len() == 1;
        let one_step_each = self.extents.len() == self.rows.len();
        bands.push(self.rows.len());
        if bands.len() > self.rows.len() || (one_step_each && !each_once) {
            return Layout::Sequence;
        }
        let orders = bands
            .windows(2)
            .map(|band| self.left_to_right(&self.rows[band[0]..band[1]]));
        match orders
            .collect::<Option<Vec<_>>>()
            .map(|orders| orders.concat())
        {
            Some(order) if order.is_sorted() => Layout::Sequence,
            Some(order) => Layout::Timeline(order),
            None if one_step_each => Layout::Sequence,
            None => Layout::Stacked { each_once },
        }
    }

    /// The order of a band's steps, unless two rows have a step at the same time.
    fn left_to_right(&self, band: &[Row]) -> Option<Vec<usize>> {
        let aligned = |row: &Row| {
            row.delimiter == band[0].delimiter
                && (row.delimiter.is_some()
                    || row.position.column.abs_diff(band[0].position.column) < 2)
        };
        let mut steps: Vec<_> = (band.iter())
            .flat_map(|row| row.steps.clone().map(|step| (step, row.number)))
            .collect();
        steps.sort_by_key(|&(step, _)| self.extents[step].start);
        let apart = steps.array_windows().all(|&[(left, one), (right, other)]| {
            one == other || self.extents[left].end <= self.extents[right].start
        });
        (apart && band.iter().all(aligned)).then(|| steps.iter().map(|&(step, _)| step).collect())
    }
}

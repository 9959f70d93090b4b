//! Reading the operations in a line, or in a cell of a table.

mod item;
mod operation;
mod scanner;

use std::ops::Range;

use super::causes;
use super::line::Line;
use super::scanned::{MAX_STEPS, Scan};
use super::words::{is_separator, transaction_name};
use crate::schedule::{Number, Remark};
use scanner::Scanner;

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

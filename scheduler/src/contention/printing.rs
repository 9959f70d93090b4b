//! The report as text.

use std::fmt::{self, Display};
use std::sync::Arc;
use std::time::Duration;

use super::report::{Contention, Cure, KeyCost, LabelCost, OpenTxn, Rivals};

impl Display for Cure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Claim => "claim it as it is read",
            Self::Merge => "merge, if its value is not needed",
            Self::ReadOnly => "declare it read-only, if it only reads",
        })
    }
}

impl Display for Contention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = [
            "key",
            "conflicts",
            "wasted",
            "waited",
            "who, behind whom",
            "cure",
        ];
        let labels = [
            "label",
            "conflicts",
            "expiries",
            "claims",
            "priority",
            "sink",
            "cure",
        ];
        let open = ["open", "commits held back", "bytes", "cure"];
        let tables = [
            table(keys, self.keys.iter().map(key_row)),
            table(labels, self.labels.iter().map(label_row)),
            table(open, self.open.iter().map(open_row)),
        ];
        match Vec::from_iter(tables.into_iter().flatten())
            .join("\n\n")
            .as_str()
        {
            "" => f.write_str("no transaction has waited or failed, and none is open"),
            text => f.write_str(text),
        }
    }
}

fn key_row(cost: &KeyCost) -> [String; 6] {
    let pair =
        |Rivals { label, other, .. }: &Rivals| format!("{} behind {}", name(label), name(other));
    // A key's own `Debug` may write a line break, or a terminal's escape code.
    let escaped = cost.key.chars().map(|letter| match letter.is_control() {
        true => letter.escape_debug().to_string(),
        false => letter.to_string(),
    });
    [
        escaped.collect(),
        cost.conflicts.to_string(),
        time(cost.wasted),
        time(cost.waited),
        Vec::from_iter(cost.rivals.iter().take(2).map(pair)).join(", "),
        advice(cost.cure),
    ]
}

fn label_row(cost: &LabelCost) -> [String; 7] {
    [
        name(&cost.label),
        cost.conflicts.to_string(),
        cost.expiries.to_string(),
        time(cost.claims),
        time(cost.priority),
        time(cost.sink),
        advice(cost.cure),
    ]
}

fn open_row(open: &OpenTxn) -> [String; 4] {
    [
        open.txn.to_string(),
        open.retained.to_string(),
        open.retained_bytes.to_string(),
        advice(open.cure),
    ]
}

fn name(label: &Option<Arc<str>>) -> String {
    (label.as_ref()).map_or_else(|| "(no label)".to_owned(), |label| format!("{label:?}"))
}

fn time(length: Duration) -> String {
    match length.is_zero() {
        true => "-".to_owned(),
        false => format!("{length:.1?}"),
    }
}

fn advice(cure: Option<Cure>) -> String {
    cure.map(|cure| cure.to_string()).unwrap_or_default()
}

/// The `rows` in aligned columns under their `headings`, unless there are none.
fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Option<String> {
    let lines = Vec::from_iter([headings.map(String::from)].into_iter().chain(rows));
    let width = |column: usize| (lines.iter().map(|line| line[column].chars().count())).max();
    let text = lines.iter().map(|line| {
        let pad = |column| format!("{:1$}  ", line[column], width(column).unwrap_or(0));
        String::from_iter((0..N).map(pad)).trim_end().to_owned()
    });
    (lines.len() > 1).then(|| Vec::from_iter(text).join("\n"))
}

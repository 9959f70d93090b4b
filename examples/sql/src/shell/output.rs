//! Prints a statement's result.

use std::io::{self, Write};

use gluesql_core::prelude::{Payload, PayloadVariable, Value};

pub(super) fn write(out: &mut impl Write, payload: Payload) -> io::Result<()> {
    match payload {
        Payload::Select { labels, rows } => {
            let texts = |row: Vec<Value>| row.iter().map(String::from).collect();
            write_table(out, &labels, rows.into_iter().map(texts))
        }
        Payload::SelectMap(rows) => write_column(
            out,
            "document",
            rows.into_iter().map(|row| Value::Map(row).into()),
        ),
        Payload::ShowColumns(columns) => {
            let rows = columns
                .into_iter()
                .map(|(name, data_type)| vec![name, data_type.to_string()]);
            write_table(out, &["column".to_owned(), "type".to_owned()], rows)
        }
        Payload::ShowVariable(PayloadVariable::Tables(names)) => write_column(out, "table", names),
        Payload::ShowVariable(PayloadVariable::Functions(names)) => {
            write_column(out, "function", names)
        }
        Payload::ShowVariable(PayloadVariable::Version(version)) => writeln!(out, "{version}"),
        Payload::Insert(count) => writeln!(out, "INSERT {count}"),
        Payload::Update(count) => writeln!(out, "UPDATE {count}"),
        Payload::Delete(count) => writeln!(out, "DELETE {count}"),
        Payload::DropTable(count) => writeln!(out, "DROP TABLE {count}"),
        Payload::Create => writeln!(out, "CREATE TABLE"),
        Payload::AlterTable => writeln!(out, "ALTER TABLE"),
        Payload::CreateIndex => writeln!(out, "CREATE INDEX"),
        Payload::DropIndex => writeln!(out, "DROP INDEX"),
        Payload::DropFunction => writeln!(out, "DROP FUNCTION"),
        Payload::StartTransaction => writeln!(out, "BEGIN"),
        Payload::Commit => writeln!(out, "COMMIT"),
        Payload::Rollback => writeln!(out, "ROLLBACK"),
    }
}

fn write_column(
    out: &mut impl Write,
    label: &str,
    cells: impl IntoIterator<Item = String>,
) -> io::Result<()> {
    write_table(
        out,
        &[label.to_owned()],
        cells.into_iter().map(|cell| vec![cell]),
    )
}

fn write_table(
    out: &mut impl Write,
    labels: &[String],
    rows: impl Iterator<Item = Vec<String>>,
) -> io::Result<()> {
    /// A longer cell overruns its column, rather than pad every other row to its length.
    const MOST_PADDING: usize = 80;

    let rows: Vec<_> = rows.collect();
    let mut widths: Vec<_> = labels.iter().map(|label| label.chars().count()).collect();
    for row in &rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    widths
        .iter_mut()
        .for_each(|width| *width = MOST_PADDING.min(*width));
    let line = |cells: &[String]| {
        let padded = cells
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{cell:width$}"));
        padded.collect::<Vec<_>>().join(" | ").trim_end().to_owned()
    };
    let rules: Vec<_> = widths.iter().map(|width| "-".repeat(*width)).collect();
    writeln!(out, "{}\n{}", line(labels), rules.join("-+-"))?;
    for row in &rows {
        writeln!(out, "{}", line(row))?;
    }
    match rows.len() {
        1 => writeln!(out, "(1 row)"),
        count => writeln!(out, "({count} rows)"),
    }
}

//! Tables, numbers and generated regions in Markdown.

use std::iter::once;

use crate::cli::failure::Failure;
use crate::cli::table::grouped;

/// Replaces what stands between `<!-- begin NAME -->` and `<!-- end NAME -->`.
pub fn replace(
    page: &mut String,
    name: &str,
    content: impl FnOnce(&str) -> String,
) -> Result<(), Failure> {
    let find = |marker: String, from: usize| match page[from..].find(&marker) {
        Some(offset) => Ok(from + offset..from + offset + marker.len()),
        None => Err(Failure::new(format_args!(
            "the page lacks the marker {marker}"
        ))),
    };
    let start = find(format!("<!-- begin {name} -->"), 0)?.end;
    let end = find(format!("<!-- end {name} -->"), start)?.start;
    let new = format!("\n\n{}\n\n", content(&page[start..end]));
    page.replace_range(start..end, &new);
    Ok(())
}

pub fn row(cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} |", Vec::from_iter(cells).join(" | "))
}

/// A table with a row for each of `rows` and a right-aligned column for each of `columns`.
pub fn grid<R, C>(
    corner: &str,
    (rows, row_name): (&[R], impl Fn(&R) -> String),
    (columns, column_name): (&[C], impl Fn(&C) -> String),
    cell: impl Fn(&R, &C) -> String,
) -> String {
    let head = row(once(corner.to_owned()).chain(columns.iter().map(column_name)));
    let rule = format!("|---|{}", "--:|".repeat(columns.len()));
    let line = |r| row(once(row_name(r)).chain(columns.iter().map(|c| cell(r, c))));
    Vec::from_iter([head, rule].into_iter().chain(rows.iter().map(line))).join("\n")
}

/// Several figures in one cell, as `1.5 / 20 / 300`.
pub fn slashed(values: impl IntoIterator<Item = f64>) -> String {
    Vec::from_iter(values.into_iter().map(figure)).join(" / ")
}

/// A figure with two or three significant digits, and all of its whole part.
pub fn figure(value: f64) -> String {
    match value {
        _ if !value.is_finite() => "-".to_owned(),
        0.0 | 9.995.. => grouped(value),
        0.0995.. => format!("{value:.2}"),
        _ => format!("{value:.*}", (1.0 - value.log10().floor()) as usize),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_named_region_changes() {
        let mut page = "a\n<!-- begin x -->old<!-- end x -->\nb <!-- begin y -->".to_owned();
        replace(&mut page, "x", |old| old.to_uppercase()).unwrap();
        let expected = "a\n<!-- begin x -->\n\nOLD\n\n<!-- end x -->\nb <!-- begin y -->";
        assert_eq!(page, expected);
        assert!(replace(&mut page, "y", |_| String::new()).is_err());
        assert_eq!(page, expected);
    }

    #[test]
    fn figures_keep_their_leading_digits() {
        let values = [0.0, 0.00364, 0.5, 9.999, 12_345.6, f64::NAN];
        assert_eq!(slashed(values), "0 / 0.0036 / 0.50 / 10 / 12,346 / -");
    }
}

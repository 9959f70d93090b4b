//! Aligned tables, and the numbers in them.

use std::fmt;

/// Columns of text under headings. A column of numbers is aligned to the right.
pub(crate) struct Table {
    /// The headings come first.
    rows: Vec<Vec<String>>,
}

impl Table {
    pub(crate) fn new(headings: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut table = Self { rows: Vec::new() };
        table.row(headings);
        table
    }

    /// A table of rows that give each cell with its heading.
    pub(crate) fn of(rows: impl Iterator<Item = Vec<(&'static str, String)>>) -> Self {
        let mut rows = rows.peekable();
        let first = rows.peek().into_iter().flatten();
        let mut table = Self::new(first.map(|&(heading, _)| heading));
        rows.for_each(|row| table.row(row.into_iter().map(|(_, cell)| cell)));
        table
    }

    pub(crate) fn row(&mut self, cells: impl IntoIterator<Item = impl Into<String>>) {
        self.rows.push(cells.into_iter().map(Into::into).collect());
    }

    /// The width of a column, and whether it holds numbers.
    fn layout(&self, column: usize) -> (usize, bool) {
        let cells = || self.rows.iter().filter_map(|row| row.get(column));
        let width = cells().map(|cell| cell.chars().count()).max().unwrap_or(0);
        let numeric = cells()
            .skip(1)
            .all(|cell| cell == "-" || cell.starts_with(|first: char| first.is_ascii_digit()));
        (width, numeric && column > 0)
    }
}

/// Has no line break after the last row.
impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let layouts: Vec<_> = (0..self.rows[0].len()).map(|c| self.layout(c)).collect();
        for (index, row) in self.rows.iter().enumerate() {
            let cells: Vec<String> = (row.iter().zip(&layouts))
                .map(|(cell, &(width, numeric))| match numeric {
                    true => format!("{cell:>width$}"),
                    false => format!("{cell:<width$}"),
                })
                .collect();
            let separator = if index == 0 { "" } else { "\n" };
            write!(f, "{separator}{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// A count or a rate, rounded to a whole number with its thousands separated: `1,234,568`.
pub(crate) fn grouped(value: f64) -> String {
    indicatif::HumanCount(value.round() as u64).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_align_right_and_text_left() {
        let mut table = Table::new(["engine", "commits/s", "verified"]);
        table.row(["2pl", &grouped(1_234_567.8), "yes"]);
        table.row(["scheduler", &grouped(12.0), "no"]);
        let expected = "\
engine     commits/s  verified
2pl        1,234,568  yes
scheduler         12  no";
        assert_eq!(table.to_string(), expected);
    }
}

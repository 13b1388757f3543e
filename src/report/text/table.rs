//! Columns of text that line up, and give way on a narrow terminal.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Align {
    Left,
    Right,
    /// To the left, and close to the column before, which it qualifies and gives way with.
    Suffix,
}

/// A kind of column. One that is empty in every row is left out.
pub(super) trait Column: Copy + PartialEq {
    fn title(self) -> &'static str;

    fn align(self) -> Align;
}

pub(super) struct Table<C> {
    columns: Vec<C>,
    lines: Vec<Line>,
}

enum Line {
    Cells(Vec<String>),
    Text(&'static str),
}

impl<C: Column> Table<C> {
    pub fn new(columns: impl IntoIterator<Item = C>) -> Self {
        Self { columns: columns.into_iter().collect(), lines: Vec::new() }
    }

    pub fn push(&mut self, cell: impl Fn(C) -> String) {
        self.lines.push(Line::Cells(self.columns.iter().copied().map(cell).collect()));
    }

    /// Adds a line that has no columns.
    pub fn push_text(&mut self, text: &'static str) {
        self.lines.push(Line::Text(text));
    }

    fn widest(&self, at: usize) -> usize {
        let width = |line: &Line| if let Line::Cells(cells) = line { cells[at].width() } else { 0 };
        self.lines.iter().map(width).max().unwrap_or(0)
    }

    /// The first column that is not empty so far.
    pub fn first_used(&self) -> Option<C> {
        (0..self.columns.len()).find(|&at| self.widest(at) > 0).map(|at| self.columns[at])
    }

    /// The `dispensable` columns give way in their order, until the table fits in `width`.
    pub fn write(&self, width: Option<usize>, dispensable: &[C], out: &mut impl Write) -> io::Result<()> {
        let used = self.columns.iter().enumerate().filter(|&(at, _)| self.widest(at) > 0);
        let mut shown: Vec<_> =
            used.map(|(at, &column)| (at, column, self.widest(at).max(column.title().len()))).collect();
        let gap = |column: C| if column.align() == Align::Suffix { " " } else { "  " };
        for &unwanted in dispensable {
            let total: usize = shown.iter().map(|&(_, column, width)| gap(column).len() + width).sum();
            // The first column has no gap before it.
            let is_too_wide = width.is_some_and(|width| total > width + 2);
            if is_too_wide && let Some(at) = shown.iter().position(|&(_, column, _)| column == unwanted) {
                shown.remove(at);
                if shown.get(at).is_some_and(|&(_, next, _)| next.align() == Align::Suffix) {
                    shown.remove(at);
                }
            }
        }
        let titles = Line::Cells(self.columns.iter().map(|column| column.title().into()).collect());
        for line in [&titles].into_iter().chain(&self.lines) {
            let mut text = String::new();
            match line {
                Line::Text(whole) => text.push_str(whole),
                Line::Cells(cells) => {
                    for (number, &(at, column, width)) in shown.iter().enumerate() {
                        let cell = cells[at].as_str();
                        let padding = &*" ".repeat(width - cell.width());
                        text.push_str(if number == 0 { "" } else { gap(column) });
                        text.extend(if column.align() == Align::Right {
                            [padding, cell]
                        } else {
                            [cell, padding]
                        });
                    }
                }
            }
            writeln!(out, "{}", text.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl Column for &'static str {
        fn title(self) -> &'static str {
            ""
        }

        fn align(self) -> Align {
            if self.starts_with('±') { Align::Suffix } else { Align::Right }
        }
    }

    #[test]
    fn a_suffix_gives_way_with_its_column() {
        let mut table = Table::new(["host", "1000", "±1%", "2000", "±2%", "3000", "±3%"]);
        table.push(String::from);
        let row = |width| {
            let mut out = Vec::new();
            table.write(Some(width), &["3000", "2000"], &mut out).unwrap();
            String::from_utf8(out).unwrap().trim().to_owned()
        };
        let mut rows: Vec<String> = (0..40).map(row).collect();
        rows.dedup();
        assert_eq!(
            rows,
            ["host  1000 ±1%", "host  1000 ±1%  2000 ±2%", "host  1000 ±1%  2000 ±2%  3000 ±3%"]
        );
    }
}

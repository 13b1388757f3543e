//! Columns of text that line up, and give way on a narrow terminal.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Align {
    Left,
    Right,
    /// To the left, and close to the column before, which it qualifies.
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
            if width.is_some_and(|width| total > width + 2) {
                shown.retain(|&(_, column, _)| column != unwanted);
            }
        }
        let titles = Line::Cells(self.columns.iter().map(|column| column.title().into()).collect());
        for line in [&titles].into_iter().chain(&self.lines) {
            let mut text = String::new();
            match line {
                Line::Text(whole) => text.push_str(whole),
                Line::Cells(cells) => {
                    for (number, &(at, column, width)) in shown.iter().enumerate() {
                        let (cell, padding) = (cells[at].as_str(), &*" ".repeat(width - cells[at].width()));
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

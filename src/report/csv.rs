//! The CSV report: one table, which `--query-file` reads back. No cell is a spreadsheet's formula.

use std::io::{self, Write};

use super::contents::Report;
use super::question::Question;
use super::row::{Row, seconds};
use super::words::printable;
use crate::flow::{GroupBy, Grouping, Value};

/// The names of the columns that answer `question`, for flows that are counted by `key`.
pub(crate) fn header(question: &Question, key: &Grouping) -> Vec<&'static str> {
    let by = question.by.as_ref().map_or_else(|| GroupBy::from(key), |by| by.value.clone());
    ["start", "end"].into_iter().chain(Row::names(&by, question.by.is_some(), question.processes)).collect()
}

pub(crate) fn write_header(header: &[&str], out: impl Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(header)?;
    writer.flush()
}

/// The queried rows if there are queries, and else the heavy ones.
pub(crate) fn write_rows(report: &Report, out: impl Write) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    let (start, end) =
        (report.span.map(|span| seconds(span.start)), report.span.map(|span| seconds(span.end)));
    for Row { values, counts } in report.queried_rows().unwrap_or_else(|| report.main_rows()) {
        let values: Vec<String> = values.iter().map(|(_, value)| cell(value)).collect();
        let counts: Vec<u64> = counts.into_iter().map(|(_, count)| count).collect();
        writer.serialize((start, end, values, counts))?;
    }
    writer.flush()
}

fn cell(value: &Value) -> String {
    let Value::Text(text) = value else {
        return value.number().map_or_else(|| value.to_string(), |number| number.to_string());
    };
    // Some locales' spreadsheets split at semicolons, so a formula can begin after one too.
    let defuse = |part: &str| {
        let is_formula = part.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@']);
        if is_formula { format!("'{part}") } else { part.into() }
    };
    printable(text).split(';').map(defuse).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_strangers_text_is_no_formula() {
        let cells = ["rsync", "=cmd|' /C calc'!A0", " @x", "a;-1", "\t=1"]
            .map(|text| cell(&Value::Text(text.into())));
        assert_eq!(cells, ["rsync", "'=cmd|' /C calc'!A0", "' @x", "a;'-1", "\\t=1"]);
    }
}

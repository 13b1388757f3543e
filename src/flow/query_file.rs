//! Tables of flows to look up, as flowmon writes them and as spreadsheets save them again.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::field::Dimension;
use super::grouping::Grouping;
use super::key::FlowKey;
use super::query::{KEY_FIELDS, QueryError, key_from};

/// Titles and notes may stand above the header, in fewer rows than this.
const HEADER_WITHIN: usize = 50;
const DELIMITERS: [u8; 4] = *b",;\t|";

#[derive(Debug, thiserror::Error)]
pub(crate) enum QueryFileError {
    #[error(transparent)]
    Csv(#[from] csv::Error),
    #[error("it is a workbook or an archive: save it as CSV")]
    Workbook,
    #[error("no header row has all of the columns {0}")]
    NoHeader(String),
    #[error("line {line}: {cause}")]
    Row { line: usize, cause: QueryError },
}

/// The flows of a CSV table, in order, as `grouping` counts them.
pub(crate) fn parse_query_file(bytes: &[u8], grouping: &Grouping) -> Result<Vec<FlowKey>, QueryFileError> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(QueryFileError::Workbook);
    }
    // One kind of line ending, so that lines can be counted.
    let text = encoding(bytes).decode(bytes).0.replace("\r\n", "\n").replace('\r', "\n");

    for delimiter in DELIMITERS {
        let mut reader = csv::ReaderBuilder::new();
        let reader = reader.delimiter(delimiter).has_headers(false).flexible(true);
        let mut rows = reader.from_reader(text.as_bytes()).into_records();
        let mut above = rows.by_ref().take(HEADER_WITHIN).flatten();
        let Some(columns) = above.find_map(|row| header(&row, grouping)) else { continue };

        let mut keys = Vec::new();
        for row in rows {
            let row = row?;
            let cells = columns.map(|column| column.and_then(|column| row.get(column)).map_or("", tidy));
            let is_comment = row.get(0).is_some_and(|cell| cell.starts_with('#'));
            if row.iter().all(|cell| tidy(cell).is_empty()) || header(&row, grouping) == Some(columns) {
                continue;
            }
            match key_from(cells, grouping) {
                Ok(key) => keys.push(key),
                Err(_)
                    if is_comment
                        && row.iter().filter(|cell| !cell.is_empty()).count()
                            < grouping.dimensions().count().max(2) => {}
                Err(cause) => return Err(QueryFileError::Row { line: line_of(&row, &text), cause }),
            }
        }
        return Ok(keys);
    }
    Err(QueryFileError::NoHeader(grouping.dimensions().map(Dimension::name).collect::<Vec<_>>().join(", ")))
}

/// A byte-order mark overrides this. Keys are ASCII, so any 8-bit code page reads as UTF-8.
fn encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}

/// A cell without padding, stray quotes, or the marks that keep a spreadsheet from changing it.
fn tidy(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || "\"'=\u{feff}\u{200b}\u{fffd}\u{1a}".contains(c))
}

/// The column of each field, if `row` names all those that flows are counted by.
fn header(row: &csv::StringRecord, grouping: &Grouping) -> Option<[Option<usize>; KEY_FIELDS.len()]> {
    let columns = KEY_FIELDS.map(|field| row.iter().position(|cell| field.is_heading(tidy(cell))));
    grouping.dimensions().all(|field| columns[field as usize].is_some()).then_some(columns)
}

/// The reader's own line number is that of any blank lines before the row.
fn line_of(row: &csv::StringRecord, text: &str) -> usize {
    let (before, after) =
        text.as_bytes().split_at(row.position().map_or(0, |position| position.byte() as usize));
    let blank = after.iter().take_while(|&&byte| byte == b'\n');
    1 + before.iter().chain(blank).filter(|&&byte| byte == b'\n').count()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Result<Vec<String>, String> {
        let keys = parse_query_file(bytes, &Grouping::default()).map_err(|error| error.to_string())?;
        Ok(keys.iter().map(FlowKey::to_string).collect())
    }

    #[test]
    fn spreadsheet_forms_give_the_same_flows() {
        let plain = "src,dst,sport,dport,proto\n10.0.0.1,10.0.0.2,443,51000,6\n::1,::2,0,0,58\n";
        let saved = "Flows, to check;;\r\n\r\nProto;DPort; sport ;note;dst;src\r\nTCP;51 000;4,43E+02;\"a;\r\nb\";10.0.0.2;10.0.0.1\r\n;;;;;\r\n58;;;;::2;'::1\r\n";
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for form in [
            plain.into(),
            "# a note\nname,Source,Destination,Source Port,dst_port,Protocol\n#1,10.0.0.1,10.0.0.2,443,51000,6\n# more\n,::1,::2,,,58".into(),
            saved.into(),
            format!("\u{feff}sep=,\n{plain}").into(),
            plain.replace('\n', "\r").into(),
            utf16(&format!("\u{feff}{}", plain.replace(',', "\t")), u16::to_le_bytes),
            utf16(saved, u16::to_be_bytes),
            [b"Caf\xe9\n", plain.as_bytes()].concat(),
        ] {
            assert_eq!(read(&form).unwrap(), ["tcp 10.0.0.1:443 > 10.0.0.2:51000", "icmp6 ::1 > ::2"]);
        }
    }

    #[test]
    fn a_bad_row_is_named_by_its_line() {
        let table = b"title\r\nsrc,dst,sport,dport,proto\r\n\r\n::1,::2,1,2,6\r\n\r\n\r\n::1,::2,1,x,6\r\n";
        assert_eq!(read(table).unwrap_err(), "line 7: \"x\" is not a port from 0 to 65535");
        assert_eq!(
            read(b"a,b\n1,2\n").unwrap_err(),
            "no header row has all of the columns src, dst, sport, dport, proto"
        );
    }
}

//! Reads a file of indicators: a plain list, an advisory, CSV, a workbook or JSON.

use std::io;

use serde_json::Value;

use super::indicator::{Indicator, IndicatorKind, is_defanged};
use super::lines::read_line;
use super::table::{Column, Header, is_filler};
use super::workbook;

/// The most lines that one quoted cell may span.
const MAX_CELL_LINES: usize = 200;

/// What a file holds.
#[derive(Debug, Default)]
pub struct IndicatorList {
    pub indicators: Vec<Indicator>,
    /// The lines and rows that gave no indicator and are neither comments nor headings, each with its number.
    pub passed_over: Vec<(usize, String)>,
}

impl IndicatorList {
    /// Reads a file's bytes, in any of the usual encodings.
    pub fn read(bytes: &[u8]) -> io::Result<Self> {
        let mut list = Self::default();
        if bytes.starts_with(b"PK\x03\x04") {
            for sheet in workbook::sheets(bytes)? {
                list.add_text(&as_lines(&sheet)?);
            }
            return Ok(list);
        }
        let text = decode(bytes);
        if text.contains('\0') || text.starts_with("%PDF") {
            return Err(io::Error::other("it is not text; save the list as text, CSV or an .xlsx workbook"));
        }
        let values = serde_json::Deserializer::from_str(&text).into_iter::<Value>().collect::<Result<Vec<_>, _>>();
        match values.ok().filter(|_| text.trim_start().starts_with(['{', '['])) {
            Some(values) => values.iter().for_each(|value| list.add_json(value, true)),
            None => list.add_text(&text),
        }
        Ok(list)
    }

    fn add_text(&mut self, text: &str) {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let lines: Vec<&str> = text.lines().collect();
        let first_table = lines.iter().enumerate().find_map(|(at, line)| Some((at, header_in(line)?.0)));
        let is_mixed = is_defanged(&text) || first_table.is_some();
        // Plain words above a spreadsheet's headings are its title.
        let title_lines = first_table.filter(|(_, separator)| *separator != b'|').map_or(0, |(at, _)| at);
        let (mut table, mut next): (Option<(u8, Header)>, usize) = (None, 0);
        while let Some(line) = lines.get(next).map(|line| line.trim_matches([' ', '\u{feff}', '\u{1a}'])) {
            let (number, is_comment) =
                (next + 1, line.starts_with(['#', ';']) && !line.contains(";;") || line.starts_with("//"));
            next += 1;
            let is_in_table = |(separator, _): &&(u8, Header)| line.contains(char::from(*separator));
            let mut found = match table.as_ref().filter(is_in_table) {
                _ if is_filler(line) || line.starts_with("```") || line.starts_with("sep=") => continue,
                Some((separator, header)) if !line.starts_with('#') => {
                    let (cells, more) = row_at(line, &lines[next..], *separator);
                    next += more;
                    if header.is_repeated_in(&cells) {
                        continue;
                    }
                    header.read_row(&cells)
                }
                // Some feeds put their headings in a comment.
                _ => match header_in(line.trim_start_matches(['#', ' '])) {
                    // The upper of two rows of headings only groups the columns, and so leaves some blank.
                    Some((separator, upper))
                        if lines
                            .get(next)
                            .and_then(|line| header_in(line))
                            .is_some_and(|(_, lower)| lower.names_more_than(&upper) || has_gaps(line, separator)) =>
                    {
                        continue;
                    }
                    Some(header) => {
                        table = Some(header);
                        continue;
                    }
                    None if is_comment || Column::named(line).is_some() => {
                        // A heading in a document ends its table.
                        table = table.filter(|(separator, _)| *separator != b'|');
                        continue;
                    }
                    None if table.is_some() && !line.contains(' ') => Vec::from_iter(Indicator::of(line)),
                    None => read_line(line, is_mixed),
                },
            };
            found.retain(|indicator| number > title_lines || indicator.kind != IndicatorKind::Text);
            if found.is_empty() {
                self.passed_over.push((number, line.to_owned()));
            }
            self.indicators.extend(found);
        }
    }

    /// Objects are rows whose keys are the headings. `is_wanted` says that a string here is an indicator.
    fn add_json(&mut self, value: &Value, is_wanted: bool) {
        match value {
            Value::String(text) if is_wanted => self.indicators.extend(Indicator::of(text)),
            Value::Array(items) => items.iter().for_each(|item| self.add_json(item, is_wanted)),
            Value::Object(fields) => {
                // STIX: `[domain-name:value = 'example.net']`.
                let stix = fields
                    .get("pattern")
                    .and_then(Value::as_str)
                    .into_iter()
                    .flat_map(|text| text.split("= '").skip(1));
                self.indicators
                    .extend(stix.filter_map(|rest| Indicator::of(&rest.split('\'').next()?.replace("\\\\", "\\"))));
                if fields.contains_key("source_name") {
                    return;
                }
                let cell = |value: &Value| match value {
                    Value::Array(items) => items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "),
                    other => other.as_str().unwrap_or_default().to_owned(),
                };
                let is_list =
                    |key: &str, value: &Value| !value.is_string() && Column::named(key) != Some(Column::Version);
                let flat = fields.iter().filter(|(key, value)| !is_list(key, value));
                let (keys, cells): (Vec<_>, Vec<_>) = flat.map(|(key, value)| (key.clone(), cell(value))).unzip();
                self.indicators.extend(Header::of(&keys).iter().flat_map(|header| header.read_row(&cells)));
                for (key, value) in fields.iter().filter(|(key, value)| is_list(key, value)) {
                    self.add_json(value, Column::named(key).is_some_and(|column| column != Column::Name));
                }
            }
            _ => {}
        }
    }
}

/// Spreadsheets save UTF-16, and on Windows a code page.
fn decode(bytes: &[u8]) -> String {
    let encoding = match bytes {
        [1..=255, 0, 1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    encoding.decode(bytes).0.into_owned()
}

/// A sheet as the tab-separated text that saving it would give.
fn as_lines(sheet: &workbook::Sheet) -> io::Result<String> {
    let width = sheet.iter().map(Vec::len).max().unwrap_or(0);
    let mut writer = csv::WriterBuilder::new().delimiter(b'\t').from_writer(Vec::new());
    for row in sheet {
        writer.write_record(row.iter().map(String::as_str).chain(std::iter::repeat("")).take(width))?;
    }
    Ok(String::from_utf8_lossy(&writer.into_inner().map_err(csv::IntoInnerError::into_error)?).into_owned())
}

/// The separator and the columns, if the line holds the headings of a table.
fn header_in(line: &str) -> Option<(u8, Header)> {
    let by_count = |separator: &u8| line.bytes().filter(|byte| byte == separator).count();
    let separator = [b',', b';', b'|', b'\t'].into_iter().max_by_key(by_count)?;
    let cells = cells_of(line, separator);
    // `domain,example.net` is a labelled value, and `Indicators,,` a title.
    let is_heading = |cell: &&String| !cell.is_empty() && cell.split(' ').count() <= 5 && !cell.contains(" -");
    let filled = cells.iter().filter(|cell| !cell.is_empty()).count();
    (filled > 1 && cells.iter().filter(is_heading).count() == filled).then(|| Some((separator, Header::of(&cells)?)))?
}

fn has_gaps(line: &str, separator: u8) -> bool {
    cells_of(line.trim_matches(char::from(separator)), separator).iter().any(String::is_empty)
}

/// The cells of the row that starts with `line`, and how many of the following lines its quotes take in.
fn row_at(line: &str, following: &[&str], separator: u8) -> (Vec<String>, usize) {
    let is_open = |text: &str| text.matches('"').count() % 2 == 1;
    let opens_cell = line.starts_with('"') || line.contains(&format!("{}\"", char::from(separator)));
    let end =
        following.iter().take(MAX_CELL_LINES).position(|line| is_open(line)).filter(|_| opens_cell && is_open(line));
    let more = end.map_or(0, |at| at + 1);
    (cells_of(&[&[line], &following[..more]].concat().join("\n"), separator), more)
}

fn cells_of(row: &str, separator: u8) -> Vec<String> {
    // A Markdown table escapes its separator, and people put a space before a quoted cell.
    let (plain, mark) = (char::from(separator), '\u{1}');
    let row = row.replace("\\|", &mark.to_string()).replace(&format!("{plain} \""), &format!("{plain}\""));
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .buffer_capacity(256)
        .from_reader(row.as_bytes());
    let record = reader.records().next().and_then(Result::ok).unwrap_or_default();
    record.iter().map(|cell| cell.trim().replace(mark, "|")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn values(text: impl AsRef<[u8]>) -> Vec<String> {
        IndicatorList::read(text.as_ref()).unwrap().indicators.into_iter().map(|found| found.value).collect()
    }

    #[test]
    fn an_advisory_gives_its_indicators_and_not_its_prose() {
        let advisory = "# Advisory 12\nSee Node.js at https://vendor.example.org/blog.\nIt talks to drop[.]example[.]net.\n\n\
            Domains:\n- a[.]example[.]net  # stage two\n2. 203.0.113[.]9, 203.0.113[.]10\nCommand: nc -l 9\n\
            /tmp/x.sh dropped by stage one\nui-kit (1.2.3, 1.2.4)\nxmrig\n\n\
            | Package | Affected versions | Fixed version |\n| --- | --- | --- |\n| `@acme/a` | 2.0.1 | 2.0.2 |\n";
        let expected = [
            "drop.example.net",
            "a.example.net",
            "203.0.113.9",
            "203.0.113.10",
            "nc -l 9",
            "/tmp/x.sh",
            "ui-kit@1.2.3",
            "ui-kit@1.2.4",
            "xmrig",
            "@acme/a@2.0.1",
        ];
        assert_eq!(values(advisory), expected);
    }

    #[test]
    fn a_spreadsheet_gives_only_its_column_of_indicators() {
        let sheet = "Indicators, March;;\r\n\r\nType;Value;Source URL\r\ndomain;A[.]example.net;https://vendor.example.org\r\n\
            command;\"sh -c \"\"a; b\"\"\";\"two\r\nlines\"\r\n;;\r\nTotal;;\r\n";
        let utf16: Vec<u8> = format!("\u{feff}{sheet}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(values(sheet), ["a.example.net", "sh -c \"a; b\""]);
        assert_eq!(values(utf16), values(sheet));
    }

    #[test]
    fn a_row_that_groups_the_headings_is_not_taken_for_them() {
        assert_eq!(values("Details,,Values\nPackage,Version,Downloads\nui-kit,1.2.3,1200\n"), ["ui-kit@1.2.3"]);
    }

    #[test]
    fn json_gives_lists_rows_and_stix_patterns() {
        let json = r#"{"title": "x.example", "domains": ["a.example.net"], "objects": [
            {"name": "ui-kit", "versions": ["1.2.3"]}, {"pattern": "[ipv4-addr:value = '203.0.113.9']"}]}"#;
        assert_eq!(values(json), ["a.example.net", "ui-kit@1.2.3", "203.0.113.9"]);
    }
}

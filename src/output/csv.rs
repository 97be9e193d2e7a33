//! Rows for spreadsheets and for Timesketch. No cell can become a formula.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::Value;

use crate::model::time::Time;
use crate::redact::printable;

/// The columns that Timesketch needs, which rows about events start with.
const EVENT_COLUMNS: [&str; 3] = ["datetime", "timestamp_desc", "message"];

/// Something that `--csv` prints. Its cells are the fields of its JSON form.
pub trait Row: Serialize {
    /// The names of the fields, with spaces between them.
    const COLUMNS: &'static str;
    /// Whether [`Self::moment`] gives anything.
    const IS_EVENT: bool = false;

    /// When it happened, what that time is of, and one line about it.
    fn moment(&self) -> Option<(Time, &'static str, String)> {
        None
    }
}

/// Writes the line of headings.
pub fn write_header<R: Row>(out: &mut dyn Write) -> io::Result<()> {
    let first = EVENT_COLUMNS.into_iter().filter(|_| R::IS_EVENT);
    write_line(out, first.chain(R::COLUMNS.split_whitespace()))
}

/// Writes one row.
pub fn write_row<R: Row>(out: &mut dyn Write, row: &R) -> io::Result<()> {
    let fields = serde_json::to_value(row)?;
    let first = row.moment().map(|(time, meaning, message)| [time.to_string(), meaning.to_owned(), harmless(&message)]);
    let cell = |column: &str| match &fields[column] {
        Value::Number(number) => number.to_string(),
        other => harmless(&text_of(other)),
    };
    write_line(out, first.into_iter().flatten().chain(R::COLUMNS.split_whitespace().map(cell)))
}

fn write_line(out: &mut dyn Write, cells: impl Iterator<Item = impl AsRef<[u8]>>) -> io::Result<()> {
    // The crate's errors hide a closed pipe, so the line is made in memory.
    let mut line = csv::WriterBuilder::new().buffer_capacity(1024).from_writer(Vec::new());
    line.write_record(cells)?;
    out.write_all(&line.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

fn text_of(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(text_of).collect::<Vec<_>>().join(" | "),
        Value::Object(fields) => {
            fields.iter().map(|(name, value)| format!("{name}={}", text_of(value))).collect::<Vec<_>>().join(" ")
        }
        other => other.to_string(),
    }
}

/// One line of text, with an apostrophe before whatever a spreadsheet would take for a formula.
///
/// Where the list separator is a semicolon, a spreadsheet also starts a cell after each of those.
fn harmless(text: &str) -> String {
    let guard = |part: &str| {
        let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        let is_formula = start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
        if is_formula { format!("'{part}") } else { part.to_owned() }
    };
    printable(text).split(';').map(guard).collect::<Vec<_>>().join(";")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cell_starts_a_formula_whatever_the_separator() {
        for (text, cell) in [
            ("=1+1", "'=1+1"),
            (" @SUM(A1)", "' @SUM(A1)"),
            ("\t+1\r\n-1", "\\t+1\\r\\n-1"),
            ("ls;=cmd|x", "ls;'=cmd|x"),
            ("＝1", "'＝1"),
            ("ls -l; pwd", "ls -l; pwd"),
        ] {
            assert_eq!(harmless(text), cell);
        }
    }
}

//! Listings in columns.

use std::io::{self, Write};

use super::{Styles, wrap};
use crate::model::severity::Severity;
use crate::redact::printable;

/// A longer cell is cut in the middle. `--json` has it whole.
const MAX_WIDTH: usize = 64;
const GAP: &str = "  ";

/// One cell of a table. Counts are aligned to the right.
pub enum Cell {
    Text(String),
    Count(u64),
    Level(Severity),
}

impl Cell {
    /// An escaped and shortened text. An empty one is shown as a dash.
    pub fn text(text: Option<&str>) -> Self {
        let characters: Vec<char> = printable(text.filter(|text| !text.is_empty()).unwrap_or("-")).chars().collect();
        if characters.len() <= MAX_WIDTH {
            return Self::Text(characters.into_iter().collect());
        }
        let (start, end) = (&characters[..MAX_WIDTH / 2], &characters[characters.len() + 1 - MAX_WIDTH / 2..]);
        Self::Text(start.iter().chain(&['…']).chain(end).collect())
    }

    fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if text == "-")
    }

    fn shown(&self, styles: Styles) -> String {
        match self {
            Self::Text(text) => text.clone(),
            Self::Count(count) => count.to_string(),
            Self::Level(severity) => styles.severity(*severity),
        }
    }

    fn width(&self) -> usize {
        match self {
            Self::Text(text) => textwrap::core::display_width(text),
            Self::Count(count) => count.to_string().len(),
            Self::Level(_) => Severity::Critical.name().len(),
        }
    }
}

/// Prints aligned columns under their headings, or nothing if there are no rows.
///
/// A column without values is left out. Those that do not fit the terminal follow under each row, with their headings.
pub fn write_table<const N: usize>(
    out: &mut dyn Write,
    headings: [&str; N],
    rows: &[[Cell; N]],
    styles: Styles,
) -> io::Result<()> {
    let Some(first) = rows.first() else { return Ok(()) };
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).fold(headings[at].len(), usize::max));
    let used = (0..N).filter(|at| *at == 0 || rows.iter().any(|row| !row[*at].is_blank()));
    let mut taken = 0;
    let (columns, folded): (Vec<usize>, Vec<usize>) = used.partition(|at| {
        taken += widths[*at] + GAP.len();
        taken <= wrap::width() + GAP.len()
    });
    let line = |cells: &[Cell; N], model: &[Cell; N]| {
        let padded = columns.iter().map(|&at| {
            let (room, text) = (" ".repeat(widths[at] - cells[at].width()), cells[at].shown(styles));
            if matches!(model[at], Cell::Count(_)) { room + &text } else { text + &room }
        });
        padded.collect::<Vec<_>>().join(GAP).trim_end().to_owned()
    };
    writeln!(out, "{}", styles.strong(line(&headings.map(|heading| Cell::Text(heading.to_owned())), first)))?;
    for row in rows {
        writeln!(out, "{}", line(row, row))?;
        let rest = folded.iter().filter(|at| !row[**at].is_blank());
        let rest: Vec<String> =
            rest.map(|&at| format!("{} {}", headings[at].to_lowercase(), row[at].shown(styles))).collect();
        if !rest.is_empty() {
            wrap::write_hanging(out, &" ".repeat(widths[0] + GAP.len()), &styles.faint(rest.join(", ")))?;
        }
    }
    Ok(())
}

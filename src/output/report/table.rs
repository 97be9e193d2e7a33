//! Listings in columns.

use std::io::{self, Write};

use super::Styles;
use crate::model::severity::Severity;
use crate::redact::printable;

/// A longer cell is cut in the middle. `--json` has it whole.
const MAX_WIDTH: usize = 64;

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

    fn width(&self) -> usize {
        match self {
            Self::Text(text) => text.chars().count(),
            Self::Count(count) => count.to_string().len(),
            Self::Level(_) => Severity::Critical.name().len(),
        }
    }
}

/// Prints aligned columns under their headings, or nothing if there are no rows.
pub fn write_table<const N: usize>(
    out: &mut dyn Write,
    headings: [&str; N],
    rows: &[[Cell; N]],
    styles: Styles,
) -> io::Result<()> {
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].width()).fold(headings[at].len(), usize::max));
    let line = |cells: &[Cell; N], model: &[Cell; N]| {
        let padded = (0..N).map(|at| {
            let room = " ".repeat(widths[at] - cells[at].width());
            let text = match &cells[at] {
                Cell::Text(text) => text.clone(),
                Cell::Count(count) => count.to_string(),
                Cell::Level(severity) => styles.severity(*severity),
            };
            if matches!(model[at], Cell::Count(_)) { room + &text } else { text + &room }
        });
        padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    let Some(first) = rows.first() else { return Ok(()) };
    writeln!(out, "{}", styles.strong(line(&headings.map(|heading| Cell::Text(heading.to_owned())), first)))?;
    rows.iter().try_for_each(|row| writeln!(out, "{}", line(row, row)))
}

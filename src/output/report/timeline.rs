//! A timeline on a terminal.

use std::io::{self, Write};

use super::findings::outcome_in_words;
use super::{Styles, write_wrapped};
use crate::investigate::timeline::{Entry, Kind};
use crate::model::record::Outcome;
use crate::redact::printable;
use crate::util::humanize::counted;

/// The lines shown of a message or a command. A result gets fewer, unless it is a step of a finding.
const MAX_LINES: usize = 8;
const RESULT_LINES: usize = 2;
const LABEL_WIDTH: usize = 8;
/// Subagents that are nested deeper are not indented further.
const MAX_RAILS: usize = 4;

/// Prints the entries. `is_marked` picks the entries that get an arrow.
pub fn write_timeline(
    out: &mut dyn Write,
    entries: &[Entry],
    is_marked: impl Fn(&Entry) -> bool,
    styles: Styles,
) -> io::Result<()> {
    let mut previous: Option<&Entry> = None;
    for entry in entries {
        let day = |entry: &Entry| entry.timestamp.format("%Y-%m-%d UTC");
        if previous.is_none_or(|previous| day(previous) != day(entry)) {
            writeln!(out, "{}", styles.faint(day(entry)))?;
        }
        let depth = entry.depth.min(MAX_RAILS);
        let rails = "│ ".repeat(depth);
        let margin = format!("{:12}{rails}", "");
        if entry.depth > 0
            && previous.is_none_or(|above| above.session_id != entry.session_id && above.depth <= entry.depth)
        {
            let heading = styles.faint(format_args!("subagent {}", printable(&entry.session_id)));
            write_wrapped(out, &format!("{:12}{}┌ ", "", "│ ".repeat(depth - 1)), &margin, &heading)?;
        }
        if let Some(count) = entry.left_out_before {
            writeln!(out, "{margin}{}", styles.faint(format_args!("… {} left out", counted(count, "step"))))?;
        }
        let (arrow, about) = (if is_marked(entry) { '>' } else { ' ' }, entry.timestamp_estimated.map_or(' ', |_| '~'));
        let start = format!("{arrow}{about}{}  {rails}", styles.faint(entry.timestamp.format("%H:%M:%S")));
        write_entry(out, entry, &start, &format!("{margin}{:LABEL_WIDTH$} ", ""), styles)?;
        previous = Some(entry);
    }
    Ok(())
}

fn write_entry(out: &mut dyn Write, entry: &Entry, start: &str, indent: &str, styles: Styles) -> io::Result<()> {
    let label = entry.label();
    let mut lines = first_lines(&entry.text, MAX_LINES).into_iter();
    let tool = entry.tool_name.as_ref().filter(|_| matches!(label, "tool" | "result")).map(ToString::to_string);
    let outcome = match (entry.outcome, entry.exit_code) {
        (Some(Outcome::Failed), Some(code)) => Some(format!("[failed with status {code}]")),
        (Some(Outcome::Ok), _) => Some(styles.faint("[ok]")),
        (Some(outcome), _) => Some(format!("[{}]", outcome_in_words(outcome, entry.decided_by))),
        (None, _) => (entry.kind == Kind::Call).then(|| styles.faint("[no result]")),
    };
    let first: Vec<String> = [tool, lines.next(), outcome].into_iter().flatten().collect();
    let start = format!("{start}{} ", styles.strong(format_args!("{label:LABEL_WIDTH$}")));
    let further = format!("{indent}  ");
    write_wrapped(out, &start, &further, &first.join("  "))?;
    lines.try_for_each(|line| write_wrapped(out, indent, &further, &line))?;
    let result = entry.result.as_deref().unwrap_or_default();
    for line in first_lines(result, if entry.cited { MAX_LINES } else { RESULT_LINES }) {
        write_wrapped(out, indent, &further, &styles.faint(format_args!("← {line}")))?;
    }
    for mark in &entry.findings {
        let event = styles.faint(format_args!("event {}", mark.event_id.short()));
        let text = format!("! {} {}  {event}", styles.severity(mark.severity), mark.title);
        write_wrapped(out, indent, &further, &text)?;
    }
    Ok(())
}

fn first_lines(text: &str, max: usize) -> Vec<String> {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    let mut shown: Vec<String> =
        lines.by_ref().take(max).map(|line| printable(&line.replace('\t', " ")).into()).collect();
    if let (Some(last), Some(_)) = (shown.last_mut(), lines.next()) {
        last.push_str(" …");
    }
    shown
}

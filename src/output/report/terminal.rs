//! The report that `scan` prints.

use std::io::{self, Write};

use super::{Findings, Styles};
use crate::engine::rules::RuleSet;
use crate::model::event::Event;
use crate::redact::printable;
use crate::util::humanize::counted;

const INDENT: &str = "            ";

/// Prints the findings by session, and then their totals.
pub fn write_findings(out: &mut dyn Write, findings: &Findings, rules: &RuleSet, styles: Styles) -> io::Result<()> {
    let sessions = findings.by_session();
    for session in &sessions {
        let Some(worst) = session.iter().rev().max_by_key(|finding| finding.risk_score) else { continue };
        let context = &worst.context;
        let place = context.workspace.as_ref().map(|folder| format!(" in {folder}")).unwrap_or_default();
        writeln!(out, "{}", styles.strong(format_args!("{}{place}", worst.client)))?;
        let user = context.user.as_ref().map(|user| format!(", user {user}")).unwrap_or_default();
        writeln!(out, "{}", styles.faint(format_args!("session {}{user}", printable(&worst.session_id))))?;
        session.iter().try_for_each(|finding| write_finding(out, finding, findings.outcome(finding), styles))?;
        if let Some(response) = &worst.finding.response {
            let first_step = rules.playbook(&response.response_playbook).map_or("", |playbook| &playbook.first_step);
            writeln!(
                out,
                "  {} {}",
                styles.strong(format_args!("{}:", response.recommended_action.in_words())),
                printable(first_step)
            )?;
            writeln!(
                out,
                "  {}",
                styles.faint(format_args!("More: telltale playbook {}", printable(&response.response_playbook)))
            )?;
        }
        writeln!(out)?;
    }

    let min_severity = findings.min_severity();
    let shown: Vec<String> =
        findings.counts.range(min_severity..).rev().map(|(severity, count)| format!("{count} {severity}")).collect();
    match findings.counts.range(min_severity..).map(|(_, count)| count).sum() {
        0 => write!(out, "No findings at {min_severity} or above.")?,
        total => write!(
            out,
            "{} in {}: {}.",
            styles.strong(counted(total, "finding")),
            counted(sessions.len() as u64, "session"),
            shown.join(", ")
        )?,
    }
    match findings.counts.range(..min_severity).map(|(_, count)| count).sum::<u64>() {
        0 => writeln!(out),
        hidden => writeln!(out, " {hidden} below {min_severity} left out; --min-severity informational shows all."),
    }
}

/// A `triage` event, under the findings.
pub fn write_verdict(out: &mut dyn Write, event: &Event, styles: Styles) -> io::Result<()> {
    let Some((triage, finding)) = event.finding.triage.as_ref().zip(event.context.related_event_ids.first()) else {
        return Ok(());
    };
    let (verdict, confidence) = (format!("{:?}", triage.verdict).to_lowercase(), triage.confidence.unwrap_or_default());
    writeln!(out, "Triage of event {finding}: {} (confidence {confidence:.2})", styles.strong(verdict))?;
    if let Some(reason) = &triage.reason {
        writeln!(out, "  {reason}")?;
    }
    Ok(())
}

fn write_finding(out: &mut dyn Write, finding: &Event, outcome: Option<&str>, styles: Styles) -> io::Result<()> {
    let title = finding
        .finding
        .response
        .as_ref()
        .map(|response| response.investigation_summary.to_string())
        .unwrap_or_default();
    let outcome = outcome.map(|outcome| format!(" ({outcome})")).unwrap_or_default();
    writeln!(out, "  {}  {title}{outcome}", styles.severity(finding.severity))?;
    // These fields explain a step, so they are not numbered as one.
    let (asides, steps): (Vec<_>, Vec<_>) =
        finding.finding.evidence.iter().partition(|evidence| ["action", "hidden_text"].contains(&&*evidence.field));
    let mut excerpts: Vec<_> = steps.iter().map(|evidence| &evidence.redacted_value).collect();
    excerpts.dedup();
    for (excerpt, number) in excerpts.iter().zip(1..) {
        let step = if excerpts.len() > 1 { format!("{number}. ") } else { String::new() };
        writeln!(out, "{INDENT}{step}{excerpt}")?;
    }
    asides.iter().try_for_each(|aside| writeln!(out, "{INDENT}That is: {}", aside.redacted_value))?;
    if let Some(votes) = &finding.finding.votes {
        writeln!(out, "{INDENT}Votes: {}", printable(&votes.to_string()))?;
    }
    let about = if finding.context.timestamp_estimated.is_some() { "about " } else { "" };
    let (time, rules) = (finding.timestamp.format("%Y-%m-%d %H:%M:%S UTC"), finding.finding.rule_ids.join(", "));
    writeln!(
        out,
        "{INDENT}{}",
        styles.faint(format_args!("{about}{time}  {}  event {}", printable(&rules), finding.event_id))
    )
}

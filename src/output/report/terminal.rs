//! The report that `scan` prints.

use std::io::{self, Write};

use super::coverage::by_level;
use super::findings::Finding;
use super::{Coverage, Findings, Styles, write_hanging, write_wrapped};
use crate::engine::rules::RuleSet;
use crate::model::event::Event;
use crate::redact::{Redacted, printable};
use crate::util::humanize::counted;

const INDENT: &str = "            ";
const MAX_INCIDENTS: usize = 5;

/// Prints what was not read and what the flags left out. Nothing, for a report that is whole.
pub fn write_coverage(out: &mut dyn Write, coverage: &Coverage, styles: Styles) -> io::Result<()> {
    if let Some(warning) = coverage.warning() {
        write_hanging(out, "", &styles.strong(warning))?;
    }
    for problem in &coverage.problems {
        write_hanging(out, "  - ", &problem.to_string())?;
    }
    let more = coverage.problem_count.saturating_sub(coverage.problems.len() as u64);
    if more > 0 {
        writeln!(out, "  - and {more} more; `scan --json` has them all")?;
    }
    for sentence in coverage.narrowing().as_deref().into_iter().chain(coverage.hint) {
        write_hanging(out, "", sentence)?;
    }
    if coverage.is_whole() { Ok(()) } else { writeln!(out) }
}

/// Prints the findings by session.
pub fn write_findings(out: &mut dyn Write, findings: &Findings, rules: &RuleSet, styles: Styles) -> io::Result<()> {
    for session in findings.by_session() {
        let Some(worst) = session.iter().min_by_key(|finding| finding.rank()) else { continue };
        let Event { client, session_id, context, .. } = &worst.event;
        let place = context.workspace.as_ref().map(|folder| format!(" in {folder}")).unwrap_or_default();
        write_hanging(out, "", &styles.strong(format_args!("{client}{place}")))?;
        let facts = [
            Some(format!("session {}", printable(session_id))),
            labelled("user", &context.user),
            labelled("host", &context.host),
        ];
        write_hanging(out, "", &styles.faint(facts.into_iter().flatten().collect::<Vec<_>>().join(", ")))?;
        session.iter().try_for_each(|finding| write_finding(out, finding, styles))?;
        // If the worst finding was refused, lesser ones may still have run, and they need their own advice.
        let worst_deed = session.iter().filter(|finding| !finding.is_attempt()).min_by_key(|finding| finding.rank());
        write_advice(out, worst, "", rules, styles)?;
        if let Some(deed) = worst_deed.filter(|_| worst.is_attempt()) {
            write_advice(out, deed, " what did happen", rules, styles)?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn labelled(label: &str, name: &Option<Redacted>) -> Option<String> {
    name.as_ref().map(|name| format!("{label} {name}"))
}

fn write_advice(
    out: &mut dyn Write,
    finding: &Finding,
    about: &str,
    rules: &RuleSet,
    styles: Styles,
) -> io::Result<()> {
    let urgency = styles.strong(format_args!("{}{about}:", finding.urgency()));
    write_hanging(out, "  ", &format!("{urgency} {}", printable(&finding.advice(rules))))?;
    let playbook = finding.event.finding.response.as_ref().map_or("", |response| &response.response_playbook);
    let when = if finding.is_attempt() { "Had it run" } else { "More" };
    write_hanging(out, "  ", &styles.faint(format_args!("{when}: telltale playbook {}", printable(playbook))))
}

/// Prints what was read and the totals, and ends with the worst incidents.
pub fn write_summary(
    out: &mut dyn Write,
    findings: &Findings,
    read: &str,
    coverage: &Coverage,
    styles: Styles,
) -> io::Result<()> {
    let (min_severity, incidents) = (findings.min_severity(), findings.by_incident());
    let mut totals = match findings.counts.range(min_severity..).map(|(_, count)| count).sum() {
        0 => coverage.qualify(&format!("No findings at {min_severity} or above")) + ".",
        total => format!(
            "{} in {}: {}.",
            styles.strong(counted(total, "finding")),
            counted(findings.by_session().len() as u64, "session"),
            by_level(findings.counts.range(min_severity..))
        ),
    };
    if let hidden @ 1.. = findings.counts.range(..min_severity).map(|(_, count)| count).sum::<u64>() {
        totals += &format!("\n{hidden} below {min_severity} left out; --min-severity informational shows all.");
    }
    write_hanging(out, "", read)?;
    write_hanging(out, "", &totals)?;
    if incidents.is_empty() {
        return Ok(());
    }
    // The warning at the top has long scrolled away.
    for reminder in coverage.warning().into_iter().chain(coverage.narrowing()) {
        write_hanging(out, "", &reminder)?;
    }
    let of_all = if incidents.len() > MAX_INCIDENTS { format!(", of {}", incidents.len()) } else { String::new() };
    writeln!(out, "\n{}", styles.strong(format_args!("Worst incidents{of_all}")))?;
    incidents.iter().take(MAX_INCIDENTS).try_for_each(|incident| write_incident(out, incident, styles))
}

fn write_incident(out: &mut dyn Write, findings: &[&Finding], styles: Styles) -> io::Result<()> {
    let (worst, event) = (findings[0], &findings[0].event);
    write_title(out, worst, styles)?;
    let hosts = Redacted::join(event.call.destinations.iter().take(3), ", ");
    let facts = [
        (!hosts.is_empty()).then(|| {
            format!(
                "{} {hosts}",
                if worst.is_leak() {
                    "to"
                } else if worst.is_attempt() {
                    "aimed at"
                } else {
                    "with"
                }
            )
        }),
        labelled("user", &event.context.user),
        labelled("host", &event.context.host),
        Some(event.timestamp.format("%Y-%m-%d %H:%M UTC")),
        Some(counted(findings.len() as u64, "finding")),
    ];
    write_hanging(out, INDENT, &facts.into_iter().flatten().collect::<Vec<_>>().join(", "))?;
    writeln!(out, "{INDENT}{}", styles.faint(format_args!("telltale show {}", event.event_id.short())))
}

/// A `triage` event, under the findings.
pub fn write_verdict(out: &mut dyn Write, event: &Event, styles: Styles) -> io::Result<()> {
    let Some((triage, finding)) = event.finding.triage.as_ref().zip(event.context.related_event_ids.first()) else {
        return Ok(());
    };
    let (verdict, confidence) = (format!("{:?}", triage.verdict).to_lowercase(), triage.confidence.unwrap_or_default());
    writeln!(out, "Triage of event {}: {} (confidence {confidence:.2})", finding.short(), styles.strong(verdict))?;
    triage.reason.iter().try_for_each(|reason| write_hanging(out, "  ", &reason.to_string()))
}

fn write_title(out: &mut dyn Write, finding: &Finding, styles: Styles) -> io::Result<()> {
    let outcome = finding.outcome_in_words().map(|outcome| format!(" ({outcome})")).unwrap_or_default();
    let start = format!("  {}  ", styles.severity(finding.event.severity));
    write_hanging(out, &start, &format!("{}{outcome}", printable(&finding.title())))
}

fn write_finding(out: &mut dyn Write, finding: &Finding, styles: Styles) -> io::Result<()> {
    write_title(out, finding, styles)?;
    let event = &finding.event;
    // These fields explain a step, so they are not numbered as one.
    let (asides, steps): (Vec<_>, Vec<_>) =
        event.finding.evidence.iter().partition(|evidence| ["action", "hidden_text"].contains(&&*evidence.field));
    let mut excerpts: Vec<_> = steps.iter().map(|evidence| &evidence.redacted_value).collect();
    excerpts.dedup();
    for (excerpt, number) in excerpts.iter().zip(1..) {
        let step = if excerpts.len() > 1 { format!("{number}. ") } else { String::new() };
        write_hanging(out, &format!("{INDENT}{step}"), &excerpt.to_string())?;
    }
    for aside in asides {
        let meaning = if finding.is_attempt() && aside.field == "action" { "That would" } else { "That is" };
        write_wrapped(out, INDENT, &format!("{INDENT}  "), &format!("{meaning}: {}", aside.redacted_value))?;
    }
    if let Some(votes) = &event.finding.votes {
        write_wrapped(out, INDENT, &format!("{INDENT}  "), &format!("Votes: {}", printable(&votes.to_string())))?;
    }
    let about = if event.context.timestamp_estimated.is_some() { "about " } else { "" };
    let (time, rules) = (event.timestamp.format("%Y-%m-%d %H:%M:%S UTC"), event.finding.rule_ids.join(", "));
    let line = format!("{about}{time}  event {}  {}", event.event_id.short(), printable(&rules));
    write_hanging(out, INDENT, &styles.faint(line))
}

//! Chooses the findings for a destination that does not want every event, and lets their outcomes follow.
//!
//! What was chosen is kept beside the cursors. An event that is read again, after a crash or a rewind, is chosen again.

use super::cursors::{Cursors, Tracked};
use crate::model::event::{Event, EventType};
use crate::model::record::Outcome;
use crate::runtime::store::Result;
use crate::settings::Destination;

/// What to send on reading one event.
pub enum Choice {
    Nothing,
    Event,
    /// These lines of findings that were held back, and then the event.
    After(Vec<Vec<u8>>),
}

/// Decides about `event`, which was read from `line`.
pub fn choose(destination: &Destination, cursors: &Cursors, event: &Event, line: &[u8]) -> Result<Choice> {
    let name = destination.name();
    if destination.min_severity.is_none() && !destination.per_incident {
        return Ok(Choice::Event);
    }
    if event.event_type == EventType::Activity {
        return follow(name, cursors, event);
    }
    if !event.is_finding() || Some(event.severity) < destination.min_severity {
        return Ok(Choice::Nothing);
    }
    if let Some(known) = cursors.tracked(name, event.event_id)? {
        return Ok(if known.held_line.is_none() { Choice::Event } else { Choice::Nothing });
    }
    let incident_id = event.finding.incident_id.unwrap_or(event.event_id);
    let pages = if destination.per_incident { pages_of(name, cursors, event)? } else { Vec::new() };
    let mut as_bad = pages.iter().filter(|page| page.severity >= event.severity).peekable();
    // Another try after a refusal makes the incident worse only if it is not refused too. Its outcome will tell.
    let is_held = as_bad.peek().is_some();
    if as_bad.any(|page| !page.was_refused) {
        return Ok(Choice::Nothing);
    }
    let held_line = is_held.then(|| line.to_vec());
    cursors.track(
        name,
        &Tracked {
            event_id: event.event_id,
            incident_id,
            severity: event.severity,
            was_refused: false,
            is_sent: !is_held,
            held_line,
        },
    )?;
    Ok(if is_held { Choice::Nothing } else { Choice::Event })
}

/// The findings that were sent of this finding's incident, and of those that it joins to it.
fn pages_of(name: &str, cursors: &Cursors, finding: &Event) -> Result<Vec<Tracked>> {
    let mut pages = cursors.tracked_in(name, finding.finding.incident_id.unwrap_or(finding.event_id))?;
    for id in &finding.context.related_event_ids {
        pages.extend(cursors.tracked(name, *id)?);
    }
    pages.retain(|page| page.is_sent);
    Ok(pages)
}

/// An outcome goes wherever one of its findings went.
fn follow(name: &str, cursors: &Cursors, outcome: &Event) -> Result<Choice> {
    let was_refused = outcome.call.outcome == Some(Outcome::Denied);
    let (mut is_wanted, mut released) = (false, Vec::new());
    for id in &outcome.context.related_event_ids {
        let Some(finding) = cursors.tracked(name, *id)? else { continue };
        // A held line is kept once it is sent, so that reading this outcome again sends it again.
        released.extend(finding.held_line.clone().filter(|_| !was_refused));
        let is_sent = finding.is_sent || !was_refused;
        is_wanted |= is_sent;
        cursors.track(name, &Tracked { was_refused, is_sent, ..finding })?;
    }
    Ok(if is_wanted { Choice::After(released) } else { Choice::Nothing })
}

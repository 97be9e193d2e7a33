//! An event as one line of JSON that any log shipper can carry.

use std::fmt::Write as _;

use serde::Serialize;

use super::Event;
use crate::redact::{Redacted, is_invisible};

/// A stock rsyslog parses 8,096 bytes. The rest is room for the log's link and a syslog header.
const MAX_LINE_BYTES: usize = 7600;

/// JSON without a newline, in which no control, line-breaking or invisible character stands unescaped.
pub fn json_line(value: &impl Serialize) -> String {
    escape_invisible(serde_json::to_string(value).expect("outputs have string keys and finite numbers"))
}

/// Escapes the control, line-breaking and invisible characters in one line of JSON.
pub fn escape_invisible(json: String) -> String {
    if json.is_ascii() && !json.contains('\x7f') {
        return json;
    }
    let mut line = String::with_capacity(json.len());
    for c in json.chars() {
        if is_invisible(c) {
            for unit in c.encode_utf16(&mut [0; 2]) {
                let _ = write!(line, "\\u{unit:04x}");
            }
        } else {
            line.push(c);
        }
    }
    line
}

impl Event {
    /// The event's line, shortened where it would pass the limit.
    pub fn to_line(&self) -> String {
        let mut line = json_line(self);
        let (mut text_bytes, mut items) = (512, 16);
        while line.len() > MAX_LINE_BYTES && text_bytes >= 8 {
            line = json_line(&self.clone().shortened(text_bytes, items));
            (text_bytes, items) = (text_bytes / 2, (items * 2 / 3).max(2));
        }
        line
    }

    fn shortened(mut self, text_bytes: usize, items: usize) -> Self {
        let (context, call, finding) = (&mut self.context, &mut self.call, &mut self.finding);
        keep_ends(&mut context.related_event_ids, items);
        keep_ends(&mut finding.evidence, items);
        call.destinations.truncate(items);
        self.summary.drift_reasons.truncate(items);
        for names in [&mut finding.rule_ids, &mut finding.categories, &mut finding.tags] {
            names.truncate(items * 4);
        }
        if let Some(triage) = &mut finding.triage {
            keep_ends(&mut triage.timeline_anchors, items);
            for anchor in &mut triage.timeline_anchors {
                anchor.rule_ids.truncate(items);
            }
        }
        let optional = [
            &mut context.user,
            &mut context.agent,
            &mut context.model,
            &mut context.provider,
            &mut context.workspace,
            &mut call.tool_name,
            &mut call.mcp_server,
            &mut self.operations.message,
            &mut finding.prompt,
            &mut finding.advice,
        ];
        let texts = (optional.into_iter().flatten())
            .chain(call.operation.iter_mut().map(|operation| &mut operation.target))
            .chain(finding.origin.iter_mut().flat_map(|origin| [&mut origin.tool, &mut origin.target]))
            .chain(&mut call.destinations)
            .chain(&mut self.summary.drift_reasons)
            .chain(finding.triage.iter_mut().filter_map(|triage| triage.reason.as_mut()));
        for text in texts {
            *text = std::mem::take::<Redacted>(text).cut(text_bytes);
        }
        // Evidence matters most, so it may be twice as long as other text.
        for evidence in &mut finding.evidence {
            evidence.redacted_value = std::mem::take(&mut evidence.redacted_value).cut(text_bytes * 2);
        }
        self
    }
}

/// Drops items from the middle: a chain's source and its last step matter most.
fn keep_ends<T>(items: &mut Vec<T>, most: usize) {
    if items.len() > most {
        items.drain(most / 2..items.len() - most.div_ceil(2));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::Evidence;
    use crate::model::event::EventType;

    #[test]
    fn a_line_stays_under_the_limit_and_holds_no_raw_control_character() {
        let hostile = crate::redact::redact_alone(&"\u{1b}\u{85}\u{2028}\u{E0041}".repeat(200));
        let mut event = Event::operational(EventType::ScannerError, "source", "test", hostile.clone());
        let evidence = Evidence { field: "command".into(), redacted_value: hostile, hash: None, rule_id: None };
        event.finding.evidence = vec![evidence; 50];
        let line = event.to_line();
        assert!(line.len() <= MAX_LINE_BYTES && !line.chars().any(is_invisible));
        assert!(
            serde_json::from_str::<Event>(&line).unwrap().finding.evidence[0]
                .redacted_value
                .starts_with("\u{1b}\u{85}")
        );
    }
}

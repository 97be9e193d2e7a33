//! The latest events of the log that a person should know of.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::event::{Event, LogLink};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::output::log::{self, LogError};

const MAX_AGE: Duration = Duration::from_secs(7 * 24 * 3600);
const MAX_LINES_READ: u64 = 20_000;
const MAX_SHOWN: usize = 5;

/// Events that were logged in the last week, newest first.
#[derive(Default, Serialize)]
pub struct Recent {
    /// Findings from `high` up.
    pub recent_findings: Vec<Event>,
    /// Telltale's own alerts and errors: the latest of each `check_name`.
    pub recent_alerts: Vec<Event>,
}

/// The fields that decide whether a line is worth parsing whole.
#[derive(Deserialize)]
struct Heading {
    severity: Severity,
    observed_at: Option<Time>,
}

impl Recent {
    /// Reads the end of the log, whose last line is `last`.
    pub fn read(log: &Path, last: &LogLink) -> Result<Self, LogError> {
        let (mut recent, earliest) = (Self::default(), Time::now().minus(MAX_AGE));
        let start = (last.log_id.as_str(), last.sequence.saturating_sub(MAX_LINES_READ));
        log::for_each_line_after(log, Some(start), |_, line| {
            if let Ok(Heading { severity, observed_at }) = serde_json::from_slice(line)
                && matches!(severity, Severity::Warning | Severity::High | Severity::Critical)
                && observed_at >= Some(earliest)
                && let Ok(event) = serde_json::from_slice(line)
            {
                recent.add(event);
            }
            ControlFlow::Continue(())
        })?;
        Ok(recent)
    }

    fn add(&mut self, event: Event) {
        let list = if event.is_finding() {
            &mut self.recent_findings
        } else {
            self.recent_alerts.retain(|alert| alert.operations.check_name != event.operations.check_name);
            &mut self.recent_alerts
        };
        list.insert(0, event);
        list.truncate(MAX_SHOWN);
    }
}

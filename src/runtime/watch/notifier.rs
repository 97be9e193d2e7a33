//! Tells the developer of new findings with desktop notifications, if `watch.notify` is on.

use std::collections::HashMap;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{io, thread};

use super::context::Context;
use crate::model::event::{Event, EventId};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::platform;
use crate::redact::printable;
use crate::util::humanize::counted;

/// An older finding is history, as at a first start, and interrupts nobody.
const MAX_AGE: Duration = Duration::from_secs(10 * 60);
/// The findings that come in this time after a notification share the next one.
const PAUSE: Duration = Duration::from_secs(10);
const MAX_REMEMBERED_INCIDENTS: usize = 1024;

/// What a notification says of a finding. It holds no transcript text, because others may see the screen.
pub struct Notice {
    id: EventId,
    incident: EventId,
    severity: Severity,
    time: Time,
    client: String,
    rule_title: String,
}

impl Notice {
    pub fn new(finding: &Event) -> Self {
        let title = finding.finding.response.as_ref().map(|response| response.investigation_summary.as_str());
        Self {
            id: finding.event_id,
            incident: finding.finding.incident_id.unwrap_or(finding.event_id),
            severity: finding.severity,
            time: finding.timestamp,
            client: finding.client.clone(),
            rule_title: title.unwrap_or_default().to_owned(),
        }
    }
}

/// Chooses the findings to show, and hands them to a thread, so that a slow desktop never holds up the watcher.
#[derive(Default)]
pub struct Notifier {
    /// The highest level that was shown of each recent incident.
    shown: HashMap<EventId, Severity>,
    /// Started with the first notification.
    worker: Option<Worker>,
}

struct Worker {
    notices: Sender<Vec<Notice>>,
    errors: Receiver<io::Error>,
}

impl Notifier {
    /// Drops the pending notices that are not to be shown. Call it before the commit, after which every finding
    /// looks like a repeat.
    pub fn select(context: &mut Context) {
        let (settings, store) = (&context.pipeline.settings.watch, &context.store);
        let is_on = settings.notify && !context.options.once;
        context.pending.notices.retain(|notice| {
            is_on
                && notice.severity >= settings.notify_min_severity
                && notice.time >= Time::now().minus(MAX_AGE)
                && !store.was_emitted(&notice.id).unwrap_or(false)
        });
    }

    /// Shows those of the committed findings that start an incident or make one worse.
    pub fn show(&mut self, mut notices: Vec<Notice>) {
        if self.shown.len() > MAX_REMEMBERED_INCIDENTS {
            self.shown.clear();
        }
        notices.retain(|notice| {
            let is_news = self.shown.get(&notice.incident).is_none_or(|shown| notice.severity > *shown);
            if is_news {
                self.shown.insert(notice.incident, notice.severity);
            }
            is_news
        });
        if !notices.is_empty() {
            // The thread ends only when this sender is dropped.
            let _ = self.worker.get_or_insert_with(Worker::start).notices.send(notices);
        }
    }

    /// Raises an alert if a notification could not be shown.
    pub fn report_errors(&self, context: &mut Context) {
        for error in self.worker.iter().flat_map(|worker| worker.errors.try_iter()) {
            let message = format_args!("a desktop notification was not shown: {error}");
            context.alert_once("watcher", "desktop_notification_failed", "", message);
        }
    }
}

impl Worker {
    fn start() -> Self {
        let ((notices, waiting), (report, errors)) = (mpsc::channel::<Vec<Notice>>(), mpsc::channel());
        thread::spawn(move || {
            while let Ok(mut batch) = waiting.recv() {
                batch.extend(waiting.try_iter().flatten());
                if let Err(error) = show_worst(&batch) {
                    let _ = report.send(error);
                }
                thread::sleep(PAUSE);
            }
        });
        Self { notices, errors }
    }
}

fn show_worst(notices: &[Notice]) -> io::Result<()> {
    let Some(worst) = notices.iter().max_by_key(|notice| notice.severity) else { return Ok(()) };
    let mut title = format!("Telltale: {} finding in {}", worst.severity, worst.client);
    if notices.len() > 1 {
        title += &format!(", and {}", counted(notices.len() as u64 - 1, "other"));
    }
    let body = format!("{}\nFor details, run: telltale show {}", printable(&worst.rule_title), worst.id.short());
    platform::show_notification(&title, &body)
}
